"""etl diff"""

from dataclasses import replace
from typing import Annotated

from cyclopts import Parameter

from etl.cli.location import DEFAULT_LOCATION, DatasetLocation


def diff(
    old: Annotated[str, Parameter(help="The dataset of the older survey.")],
    new: Annotated[str, Parameter(help="That of the newer one, which gets the result.")],
    /,
    *,
    location: DatasetLocation = DEFAULT_LOCATION,
) -> None:
    """Find the buildings that changed between two datasets, and fill the table differences."""
    from etl.differences import compare
    from etl.engine.progress import reporter

    address = replace(location, dataset=new).address()
    with reporter() as progress:
        found = compare(replace(address, dataset=old), address, progress)
    count = sum(total.changes for total in found.totals.values())
    print(f"Changes from {old} to {new}: {count:,}, in the table differences of {new}")
    for kind, (changes, area, volume) in found.totals.items():
        print(f"  {kind:<11}{changes:>7,}{area:>12,.0f} m2{volume:>+13,.0f} m3")
    if abs(found.shift_m) >= 0.05:
        way = "higher" if found.shift_m > 0 else "lower"
        print(f"The ground lies {abs(found.shift_m):.2f} m {way} in {new}, which was allowed for.")
