"""etl export"""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from etl.cli.place import HERE, Place


def export(
    file: Annotated[Path, Parameter(help="Its extension names the format.")],
    /,
    *,
    place: Place = HERE,
) -> None:
    """Write the city to a file."""
    import etl.export

    print(f"Wrote {etl.export.export(place.address(), file)} to {file}.")
