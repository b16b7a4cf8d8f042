"""All that users may rely on, as one fact a line, so that an addition only adds lines.

As a script it describes whichever pgcity is on the path, and the dataset that it is given:

    ETL_DATABASE_URL=... python interface.py DATASET
"""

import dataclasses
import inspect
import os
import sys

import etl
from etl.cli import _app
from etl.cli.options import GROUPS
from etl.db.session import Address, Session
from etl.evaluation import Reference, Scores
from etl.export import FORMATS, Options
from etl.status import Status

# A view's columns have their positions, as `SELECT *` and users' own views depend on those.
# A table's cannot, because a user's own column may come before one that a later release adds.
RELATIONS = r"""
    SELECT format(
        '%s %s.%s %s%s', CASE relkind WHEN 'v' THEN 'view' ELSE 'table' END, relname, attname,
        regexp_replace(format_type(atttypid, atttypmod), 'pcpatch\(\d+\)', 'pcpatch(PCID)'),
        CASE relkind WHEN 'v' THEN ' at ' || attnum END
    )
    FROM pg_class JOIN pg_attribute ON attrelid = pg_class.oid
    WHERE relnamespace = current_schema::regnamespace AND relkind IN ('r', 'p', 'v')
      AND attnum > 0 AND NOT attisdropped"""

ENUMS = """
    SELECT format('enum %s %s', typname, enumlabel)
    FROM pg_enum JOIN pg_type ON pg_type.oid = enumtypid
    WHERE typnamespace = current_schema::regnamespace"""

# A line for each way to call a function and each column that it returns, so that a new optional
# argument or a new last column removes none.
FUNCTIONS = r"""
    SELECT format('function %s(%s) gives %s at %s', proname,
        array_to_string(arguments[:given], ', '), result, place)
    FROM pg_proc,
        string_to_array(pg_get_function_identity_arguments(oid), ', ') AS arguments,
        generate_series(pronargs - pronargdefaults, pronargs::integer) AS given,
        string_to_table(regexp_replace(pg_get_function_result(oid), '^TABLE\((.*)\)$', '\1'), ', ')
            WITH ORDINALITY AS results (result, place)
    WHERE pronamespace = current_schema::regnamespace"""


def describe(address):
    return {*commands(_app([]), "etl"), *settings(), *exports(), *python_api(), *database(address)}


def commands(app, name):
    yield f"command {name}"
    if app.default_command:
        for argument in app.assemble_argument_collection():
            if argument.index is not None and not argument.children:
                yield f"command {name} takes argument {argument.index + 1}"
            for flag in argument.names:
                if flag.startswith("-"):
                    yield f"command {name} {flag}"
                    if not argument.required:
                        yield f"command {name} {flag} is optional"
            for variable in argument.parameter.env_var or ():
                yield f"command {name} reads ${variable}"
    for word in app:
        if not word.startswith("-"):
            yield from commands(app[word], f"{name} {word}")


def settings():
    """The keys of a job file and of `etl.run`, with their choices."""
    for owner in GROUPS:
        for option in dataclasses.fields(owner):
            if option.metadata:
                yield f"setting {option.name}"
            for choice in option.metadata.get("choices", ()):
                yield f"setting {option.name} may be {choice}"


def exports():
    for ending, kind in FORMATS.items():
        yield f"export {ending}"
        yield from (f"export {ending} takes {option}" for option in kind.options)
        yield from (f"export {ending} has the layer {layer}" for layer in kind.layers)


def python_api():
    for name in etl.__all__:
        yield from _described(f"etl.{name}", getattr(etl, name))
    reached = {
        "status()": Status,
        "evaluate()": Scores,
        "export(**)": Options,
        "evaluate(**)": Reference,
    }
    for call, kind in reached.items():
        yield from (f"python etl.City.{call} has {member}" for member in _members(kind))


def database(address):
    with Session(address) as session:
        for query in (RELATIONS, ENUMS, FUNCTIONS):
            yield from (line for (line,) in session.connection.execute(query))


def _described(name, thing):
    yield f"python {name}"
    if inspect.isclass(thing):
        yield from (f"python {name} is a {base.__name__}" for base in thing.__mro__[1:-1])
        for member in _members(thing):
            yield from _described(f"{name}.{member}", getattr(thing, member, None))
    elif inspect.isfunction(thing):
        for place, parameter in enumerate(inspect.signature(thing).parameters.values(), 1):
            stars = {parameter.VAR_POSITIONAL: "*", parameter.VAR_KEYWORD: "**"}
            word = stars.get(parameter.kind, parameter.name)
            yield f"python {name} takes {word}"
            if parameter.kind is parameter.POSITIONAL_OR_KEYWORD:
                yield f"python {name} takes {word} at {place}"
            if parameter.default is not parameter.empty:
                yield f"python {name} can do without {word}"


def _members(kind):
    names = {*vars(kind), *inspect.get_annotations(kind)}
    return [name for name in names if not name.startswith("_")]


if __name__ == "__main__":
    print(*sorted(describe(Address(os.environ["ETL_DATABASE_URL"], sys.argv[1]))), sep="\n")
