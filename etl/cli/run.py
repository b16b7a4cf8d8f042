"""etl run"""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from etl.cli.location import DEFAULT_LOCATION, DatasetLocation
from etl.cli.options import NO_OPTIONS, RunOptions
from etl.options.config import LOCATION_OPTIONS, with_config
from etl.options.request import Request


def run(
    *inputs: Annotated[str, Parameter(help="Files, folders or patterns; none to only resume.")],
    config: Annotated[
        Path | None, Parameter(help="A TOML file with inputs and any of these options. Flags win.")
    ] = None,
    options: RunOptions = NO_OPTIONS,
    location: DatasetLocation = DEFAULT_LOCATION,
) -> int:
    """Turn LiDAR tiles into a city. Run again, it resumes or adds."""
    given = with_config(config, {"inputs": inputs, **vars(options), **vars(location)})
    location = DatasetLocation(**{name: given.pop(name, None) for name in LOCATION_OPTIONS})
    return carry_out(Request.of(given.pop("inputs", ()), given), location)


def carry_out(request: Request, location: DatasetLocation) -> int:
    """Run with progress, print the result, and return the exit status."""
    from etl import pipeline
    from etl.cli.status import describe
    from etl.engine.progress import reporter
    from etl.load.delivery import find_files

    delivery = find_files(request.inputs)  # first, so that a misspelt name starts no server
    with reporter() as progress:
        status = pipeline.run(location.address(), request, progress, delivery=delivery)
    print(*describe(status), sep="\n")
    return 1 if status.failed_cells else 0
