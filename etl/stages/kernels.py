"""Compiling the kernels ahead of a first run, each in one worker.

Left to itself, Numba compiles a kernel at its first call, so every worker would compile them all.
`kernels.json` lists those of a default run, with the types of their arguments. A kernel that it
lacks is still compiled when it is called. `python -m benchmarks.kernels` writes the list.
"""

import json
import re
import sys
from collections.abc import Iterator
from contextlib import closing
from functools import cache
from importlib import import_module
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import numba
import numpy as np
from numba import types

from etl.engine.dispatch import dispatch
from etl.engine.executors import IS_FORKING, LocalExecutor
from etl.engine.report import Reporter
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


def prepare(settings: Settings, goal: State, workers: int, reporter: Reporter) -> None:
    """Load what every worker will need into the driver, from which they are then forked."""
    modules = list(wanted(settings, goal))
    _compile([name for name in modules if not is_cached(name)], workers, reporter)
    if IS_FORKING:
        for module in modules:
            compile_module(module)
        if settings.classes != "keep" and goal is not State.LOADED:
            load_model(settings.classifier)


def _compile(modules: list[str], workers: int, reporter: Reporter) -> None:
    """Fill Numba's cache. The workers then end, and so give back the compiler's memory."""
    if modules:
        reporter.note("Compiling the kernels, which is done once.")
        reporter.begin("compile", len(modules), "modules")
        with closing(LocalExecutor(workers)) as executor:
            # A failure comes again when the kernel is loaded, and is reported then.
            for outcomes in dispatch(executor, compile_module, modules):
                reporter.advance(len(outcomes))
        reporter.end()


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


def is_cached(module: str) -> bool:
    """Whether each of its kernels has an index in Numba's cache, newer than the source."""
    source = Path(str(import_module(module).__file__))
    changed, python = source.stat().st_mtime, "py{}{}".format(*sys.version_info)
    for name in listed()[module]:
        folder = Path(resolve_name(f"{module}:{name}").stats.cache_path)
        indexes = folder.glob(f"{source.stem}.{name}-*.{python}*.nbi")
        if not any(index.stat().st_mtime >= changed for index in indexes):
            return False
    return True


def compile_module(module: str) -> None:
    """Compile its listed kernels, or load them if they are in the cache."""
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
