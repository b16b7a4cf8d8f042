"""The options of `etl run` as a TOML file or a Python call gives them."""

import difflib
import glob
import json
import os
import re
import tomllib
from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from types import UnionType
from typing import Any, get_args, get_origin, get_type_hints

from etl.errors import UserError
from etl.options.request import Request
from etl.options.settings import Settings, flag

MAX_BYTES = 10_000_000  # of a job file, which may then name 100,000 tiles one by one
LOCATION_OPTIONS = ("db", "workspace", "dataset")
TYPES: dict[str, Any] = {
    "inputs": tuple[str, ...],
    **dict.fromkeys(LOCATION_OPTIONS, str),
    **{
        option.name: get_type_hints(owner)[option.name]
        for owner in (Request, Settings)
        for option in fields(owner)
        if option.metadata
    },
}
_VARIABLES = {"db": "ETL_DATABASE_URL", "workspace": "ETL_WORKSPACE"}
_NAMES = {flag(name)[2:]: name for name in TYPES}
_NOUNS = {bool: "true or false", int: "a whole number", float: "a number", str: "text in quotes"}


def with_config(path: Path | str | None, given: Mapping[str, Any]) -> dict[str, Any]:
    """Options by name: those given, then the environment's, then a file's.

    None and () count as not given.
    """
    options = {} if path is None else read_config(Path(path).expanduser())
    ambient = {name: os.environ[key] for name, key in _VARIABLES.items() if os.environ.get(key)}
    given = {name: value for name, value in given.items() if value not in (None, ())}
    if "workspace" in given and Path(given["workspace"]) != Path(ambient.get("workspace", "/")):
        options.pop("db", None)  # or it would win over the workspace that was asked for
    return options | ambient | given


def read_config(path: Path) -> dict[str, Any]:
    """A file's options by name. Paths in it start from its own folder."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
        if len(data) > MAX_BYTES:
            raise UserError(f"There are over {MAX_BYTES:,} bytes. Name tiles by folder or pattern.")
        text = data.decode(json.detect_encoding(data))
        options = checked(tomllib.loads(re.sub(r"\r\n?", "\n", text)))
    except OSError as error:
        raise UserError(f"{path} cannot be read: {error.strerror}. Check --config.") from None
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        raise UserError(f"Line {line} of {path} is not UTF-8. Save the file as UTF-8.") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise UserError(
            f"{path} is not TOML: {error}. Write lines such as lod = 2 and inputs = ['tiles']."
        ) from None
    except UserError as error:
        raise UserError(f"In {path}: {error}") from None
    if not options:
        raise UserError(f"{path} holds no options. Check --config.")
    return {name: _located(name, value, path.parent) for name, value in options.items()}


def checked(options: Mapping[str, Any]) -> dict[str, Any]:
    """Values of the declared types, under their fields' names. Keys may be spelt as flags are."""
    found = {}
    for key, value in options.items():
        spelt = flag(key.strip().lower()).lstrip("-")
        if spelt not in _NAMES:
            raise UserError(f"There is no option {key}. {_way_out(spelt, value)}")
        if _NAMES[spelt] in found:
            raise UserError(f"{key} is given twice. Keep one.")
        if value is not None:
            found[_NAMES[spelt]] = _typed(key, value, TYPES[_NAMES[spelt]])
    return found


def _way_out(key: str, value: Any) -> str:
    if isinstance(value, dict):
        return f"Remove the line [{key}]: options stand at the top level."
    near = difflib.get_close_matches(key, _NAMES, n=1)
    return f"Did you mean {near[0].replace('-', '_')}?" if near else "See `etl run --help`."


def _typed(key: str, value: Any, hint: Any) -> Any:
    if isinstance(hint, UnionType):
        return _typed(key, value, get_args(hint)[0])
    if get_origin(hint) is tuple:
        items = value if isinstance(value, list | tuple) else [value]
        return tuple(_typed(key, item, get_args(hint)[0]) for item in items)
    kind = hint if hint in _NOUNS else str
    if key == "bbox" and isinstance(value, list | tuple):
        value = ",".join(map(str, value))
    elif isinstance(value, os.PathLike):
        value = os.fspath(value)
    elif type(value) is int and (kind is float or key == "crs"):
        value = kind(value)
    if type(value) is not kind:
        raise UserError(f"{key} takes {_NOUNS[kind]}, not a value of type {type(value).__name__}.")
    if kind is str and (not value or re.search(r"[\0\b\t\f]", value)):
        raise UserError(
            f"{key} is empty or holds a control character. Put a path with \\ in single quotes."
        )
    return value


def _located(name: str, value: Any, folder: Path) -> Any:
    if name in ("inputs", "remove"):
        return tuple(_pattern(item, folder) for item in value)
    if name == "area":
        return str(folder / os.path.expanduser(value))  # noqa: PTH111
    if name == "workspace":
        return folder / os.path.expanduser(value)  # noqa: PTH111, as it must not raise
    if name in ("footprints", "parcels", "classifier", "crs"):  # each may also be a plain name
        is_there = os.path.exists if name in ("footprints", "parcels") else os.path.isfile
        return str(folder / value) if is_there(folder / value) else value
    return value


def _pattern(item: str, folder: Path) -> str:
    """An input's path from the folder, in whose own name a mark such as [ is no wildcard."""
    item = os.path.expanduser(item)  # noqa: PTH111
    is_pattern = glob.escape(item) != item and not os.path.exists(folder / item)  # noqa: PTH110
    return str(Path(glob.escape(str(folder)) if is_pattern else folder, item))
