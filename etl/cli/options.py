"""The flags of `etl run`, made from the declarations in Request and Settings."""

from dataclasses import Field, field, fields, make_dataclass
from typing import Annotated, Any, get_type_hints

from cyclopts import Group, Parameter

from etl.errors import UserError
from etl.options.request import Request
from etl.options.settings import Settings, flag

GROUPS = {
    Request: Group("This run", sort_key=1),
    Settings: Group("Settings, which the dataset keeps", sort_key=2),
}


def _declared(owner: Any, option: Field[Any]) -> tuple[str, Any, Any]:
    """The dataclass field for a flag. Its default is None, to tell "left out" from "given"."""
    hint, extras = get_type_hints(owner)[option.name], dict[str, Any]()
    text = option.metadata["help"]
    if option.name == "scene":
        extras["converter"] = words
    elif choices := option.metadata.get("choices"):
        hint, text = type(choices[0]), f"{text} [{'|'.join(map(str, choices))}]"
    if option.default not in (None, (), False):
        shown = option.default
        text += f" [default: {','.join(map(str, shown)) if isinstance(shown, tuple) else shown}]"
    if hint == tuple[int, ...]:
        extras["converter"] = whole_numbers
    if option.name == "bbox":
        extras["allow_leading_hyphen"] = True
    parameter = Parameter(
        name=flag(option.name), help=text, group=GROUPS[owner], negative=(), **extras
    )
    return option.name, Annotated[hint | None, parameter], field(default=None)


def words(_: Any, tokens: Any) -> tuple[str, ...]:
    if not (given := _split(tokens)):
        raise UserError(f"{tokens[0].keyword} is empty. Name what you want, or pass none.")
    return given


def whole_numbers(_: Any, tokens: Any) -> tuple[int, ...]:
    given = _split(tokens)
    if not given or not all(word.isdecimal() for word in given):
        raise UserError(f"{tokens[0].keyword} takes whole numbers, such as 6,26.")
    return tuple(map(int, given))


def _split(tokens: Any) -> tuple[str, ...]:
    return tuple(word for token in tokens for word in token.value.replace(",", " ").lower().split())


RunOptions: Any = Parameter(name="*")(
    make_dataclass(
        "RunOptions",
        [_declared(owner, f) for owner in GROUPS for f in fields(owner) if f.metadata],
        frozen=True,
        kw_only=True,
    )
)
RunOptions.__module__ = __name__  # Cyclopts takes a class of the module `types` for a built-in
NO_OPTIONS = RunOptions()
