"""etl run"""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from etl.cli.options import NO_OPTIONS, RunOptions
from etl.cli.place import HERE, Place
from etl.options.config import PLACE, with_config
from etl.options.request import Request


def run(
    *inputs: Annotated[str, Parameter(help="Files, folders or patterns; none to only resume.")],
    config: Annotated[
        Path | None, Parameter(help="A TOML file with inputs and any of these options. Flags win.")
    ] = None,
    options: RunOptions = NO_OPTIONS,
    place: Place = HERE,
) -> int:
    """Turn LiDAR tiles into a city. Run again, it resumes or adds."""
    given = with_config(config, {"inputs": inputs, **vars(options), **vars(place)})
    place = Place(**{name: given.pop(name, None) for name in PLACE})
    return carry_out(Request.of(given.pop("inputs", ()), given), place)


def carry_out(request: Request, place: Place) -> int:
    """Run with progress, print the result, and return the exit status."""
    from etl import pipeline
    from etl.cli.status import describe
    from etl.engine.progress import reporter
    from etl.load.delivery import find_files

    find_files(request.inputs)  # a misspelt name should not cost a new cluster
    with reporter() as progress:
        status = pipeline.run(place.address(), request, progress)
    print(*describe(status), sep="\n")
    return 1 if status.failed_cells else 0
