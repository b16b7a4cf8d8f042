"""etl demo"""

import shlex
import sys
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from etl.cli.location import DEFAULT_LOCATION, DatasetLocation
from etl.cli.options import NO_OPTIONS, RunOptions
from etl.cli.run import carry_out
from etl.errors import UserError
from etl.options.request import Request

TOWN_SIZE = 300  # metres
TILE_SIZE = 150  # metres, so that some buildings lie across tiles
DENSITY = 10  # points per m2
QUERY = "SELECT key, roof_type, height_m FROM buildings ORDER BY height_m DESC NULLS LAST LIMIT 5"


def demo(
    *inputs: Annotated[str, Parameter(help="Your own tiles, in place of the simulated ones.")],
    later: Annotated[
        bool, Parameter(negative=(), help="Simulate the same town some years on, for `etl diff`.")
    ] = False,
    options: RunOptions = NO_OPTIONS,
    location: DatasetLocation = DEFAULT_LOCATION,
) -> int:
    """Simulate a scan of a small town, run it, and show how to use the result."""
    if later and (inputs or not location.dataset):
        raise UserError("--later simulates a second survey. Give it no tiles, and a new --dataset.")
    if not inputs:
        inputs = (str(_simulate(location, later)),)
    exit_status = carry_out(Request.of(inputs, vars(options)), location)
    etl = _command(location)
    print(
        f"""
Query it:         {etl} psql -c "{QUERY}"
Open it in QGIS:  {etl} export city.qgz
Export it:        {etl} export city.city.json
Stop its server:  {etl} db stop
See it in 3D:     {etl} view"""
    )
    return exit_status


def _simulate(location: DatasetLocation, later: bool) -> Path:
    from etl.db.locate import embedded_server
    from etl.demo import write_town
    from etl.simulate import random_town
    from etl.simulate.changes import two_dates

    folder = embedded_server(location.workspace).workspace / f"demo-tiles{'-later' * later}"
    print(f"Simulating a scan of a town {TOWN_SIZE} m wide into {folder}", file=sys.stderr)
    town = random_town(TOWN_SIZE)
    write_town(
        two_dates(town).after if later else town, folder, DENSITY, TILE_SIZE, seed=int(later)
    )
    return folder


def _command(location: DatasetLocation) -> str:
    """How to call `etl` on the same dataset. A --db is left out, as it may hold a password."""
    program = Path(sys.argv[0])
    words = [
        str(program.relative_to(Path.cwd())) if program.is_relative_to(Path.cwd()) else str(program)
    ]
    words += ["--workspace", str(location.workspace)] if location.workspace else []
    words += ["--dataset", location.dataset] if location.dataset else []
    return shlex.join(words)
