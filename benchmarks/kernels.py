"""Write the list of the kernels that a default run calls, which a first run compiles ahead.

python -m benchmarks.kernels [FILE]
"""

import json
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from numba.extending import is_jitted

from benchmarks.harness import bench
from etl import pipeline
from etl.db.session import Address
from etl.demo import write_town
from etl.engine.executors import InlineExecutor, LocalExecutor
from etl.engine.report import Reporter
from etl.options.request import Request
from etl.simulate import random_town
from etl.stages.kernels import LIST, read_type, spell_type

TOWN_SIDE = 200  # metres


def main(path: str | Path = LIST) -> None:
    with bench() as place:
        write_town(random_town(TOWN_SIDE), place.folder / "tiles", density=6)
        request = Request((str(place.folder / "tiles"),), {"cell_size": 128})
        # After the first run, the second compiles nothing, and loads only what Python calls.
        for name, executor in ("first", LocalExecutor(1)), ("second", InlineExecutor()):
            pipeline.run(Address(place.server.url, name), request, Reporter(), executor)
    blocks = []
    for name in sorted(name for name in sys.modules if name.startswith("etl.")):
        lines = [f'    "{key}": {json.dumps(spelt)}' for key, spelt in _called(name)]
        if lines:
            blocks.append(f'  "{name}": {{\n' + ",\n".join(lines) + "\n  }")
    Path(path).write_text("{\n" + ",\n".join(blocks) + "\n}\n")


def _called(module: str) -> Iterator[tuple[str, list[Any]]]:
    for name, kernel in vars(sys.modules[module]).items():
        if is_jitted(kernel) and kernel.__module__ == module and kernel.signatures:
            [arguments] = kernel.signatures  # a second one would double its compiling
            spelt = [*map(spell_type, arguments)]
            assert tuple(map(read_type, spelt)) == arguments, f"{name} takes {arguments}"
            yield name, spelt


if __name__ == "__main__":
    main(*sys.argv[1:])
