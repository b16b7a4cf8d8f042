"""Compiling the kernels ahead of a first run, each in one worker.

Left to itself, Numba compiles a kernel at its first call, so every worker would compile them all.
`kernels.json` lists those of a default run, with the types of their arguments. A kernel that it
lacks is still compiled when it is called. `python -m benchmarks.kernels` writes the list.
"""

import json
import re
from collections.abc import Iterator
from contextlib import closing, suppress
from functools import cache
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import numba
import numpy as np
from numba import types
from numba.core import event

from etl.engine.dispatch import dispatch
from etl.engine.executors import LocalExecutor
from etl.engine.report import Reporter
from etl.errors import UserError
from etl.operators.classify import load_model
from etl.options.settings import Settings
from etl.stages.plan import stages_for
from etl.states import State

LIST = Path(__file__).with_suffix(".json")
WANTED_FOR = {  # the state whose stage calls most of a package's kernels
    "db": State.LOADED,
    "classify": State.SCANNED,
    "geometry": State.CLASSIFIED,
    "footprints": State.SPLIT,
    "solids": State.MODELLED,
    "roofs": State.MODELLED,
    "scene": State.FURNISHED,
    "terrain": State.DONE,
}
RECORDS = "records"  # names an array of them, which is spelt by its fields
ARRAY = re.compile(r"(readonly )?(\w+)\[(\d)\]")  # such as float64[2], which has two axes


class _NotCached(Exception):
    pass


class _NoCompiling(event.Listener):
    """Stops Numba where it would begin to compile, as its cache lacks the kernel."""

    def on_start(self, _: object) -> None:
        raise _NotCached

    def on_end(self, _: object) -> None:
        pass


def prepare(settings: Settings, goal: State, workers: int, reporter: Reporter) -> None:
    """Load what every worker will need into the driver, from which they are then forked."""
    if missing := [module for module in wanted(settings, goal) if not _load(module)]:
        reporter.note("Compiling the kernels, which is done once.")
        reporter.begin("compile", len(missing), "modules")
        # These workers end afterwards, and so give back the compiler's memory.
        with closing(LocalExecutor(workers)) as executor:
            for outcomes in dispatch(executor, _compile, missing):
                reporter.advance(len(outcomes))
        reporter.end()
        for module in missing:
            _load(module)  # what has failed is tried again, and reported, when a task calls it
    if settings.classes != "keep" and goal is not State.LOADED:
        with suppress(UserError):  # a run that classifies nothing does not need the file
            load_model(settings.classifier)


def wanted(settings: Settings, goal: State) -> Iterator[str]:
    """The listed modules that a run will use."""
    states = {State.LOADED, *(stage.gives for stage in stages_for(settings))}
    for module in listed():
        package = module.split(".")[-2]
        state = WANTED_FOR[package]
        if state in states and state.rank <= goal.rank and (package, settings.lod) != ("roofs", 1):
            yield module


@cache
def listed() -> dict[str, dict[str, list[Any]]]:
    """The spelt types of the arguments, by module and kernel."""
    return dict(json.loads(LIST.read_text()))


def _load(module: str) -> bool:
    """Load its kernels from Numba's cache. Says whether all were there."""
    with suppress(_NotCached), event.install_listener("numba:compile", _NoCompiling()):
        _compile(module)
        return True
    return False


def _compile(module: str) -> None:
    for name, arguments in listed()[module].items():
        resolve_name(f"{module}:{name}").compile(tuple(map(read_type, arguments)))


def spell_type(kind: Any) -> Any:
    """A Numba type as JSON. A tuple is a list, and a named one has the name of its class too."""
    if isinstance(kind, types.Array) and isinstance(kind.dtype, types.Record):
        return {RECORDS: kind.dtype.dtype.descr}
    if isinstance(kind, types.Array):
        return f"{'' if kind.mutable else 'readonly '}{kind.dtype}[{kind.ndim}]"
    if not hasattr(kind, "types"):
        return str(kind)
    members, named = [*map(spell_type, kind.types)], getattr(kind, "instance_class", None)
    return {f"{named.__module__}:{named.__name__}": members} if named else members


def read_type(spelt: Any) -> Any:
    if isinstance(spelt, dict):
        [(name, members)] = spelt.items()
        if name == RECORDS:
            return numba.typeof(np.empty(0, [*map(tuple, members)]))
        return types.BaseTuple.from_types([*map(read_type, members)], resolve_name(name))
    if isinstance(spelt, list):
        return types.BaseTuple.from_types([*map(read_type, spelt)])
    if array := ARRAY.fullmatch(spelt):
        return types.Array(read_type(array[2]), int(array[3]), "C", readonly=bool(array[1]))
    return numba.from_dtype(np.dtype(spelt))
