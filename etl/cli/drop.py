"""etl drop"""

import sys
from typing import Annotated

from cyclopts import Parameter

from etl.cli.location import DEFAULT_LOCATION, DatasetLocation


def drop(
    *,
    yes: Annotated[
        bool, Parameter(name=["--yes", "-y"], negative=(), help="Do not ask, even on a terminal.")
    ] = False,
    cascade: Annotated[
        bool, Parameter(negative=(), help="Also drop your own tables and views that need it.")
    ] = False,
    location: DatasetLocation = DEFAULT_LOCATION,
) -> int:
    """Remove a dataset from the database. The input files are left alone."""
    from etl.db.dataset import drop_dataset
    from etl.db.session import Session

    address = location.address()
    question = f"Remove the dataset {address.dataset} and all its results? [y/N] "
    if sys.stdin.isatty() and not yes and input(question).strip().lower() not in ("y", "yes"):
        print("Nothing was removed.")
        return 1
    with Session(address) as session:
        drop_dataset(session, cascade)
    print(f"Removed the dataset {address.dataset}.")
    return 0
