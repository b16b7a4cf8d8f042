"""The options that say where a dataset is, which nearly every command takes."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from cyclopts import Group, Parameter

if TYPE_CHECKING:
    from etl.db.session import Address

DATABASE = Group("Database", sort_key=9)


@Parameter(name="*", group=DATABASE)
@dataclass(frozen=True, kw_only=True)
class DatasetLocation:
    db: Annotated[
        str | None,
        Parameter(
            env_var="ETL_DATABASE_URL",
            help="A PostgreSQL URL. Without one, the workspace's own server is used.",
        ),
    ] = field(default=None, repr=False)
    workspace: Annotated[
        Path | None,
        Parameter(
            env_var="ETL_WORKSPACE",
            help="The folder of the embedded server; by default ./etl-workspace.",
        ),
    ] = None
    dataset: Annotated[
        str | None, Parameter(help="The schema that holds the city; by default urban.")
    ] = None

    def address(self) -> Address:
        """The dataset's address. This starts the embedded server, where that is the database."""
        from etl.db.locate import locate

        return locate(self.db, self.workspace, self.dataset)


DEFAULT_LOCATION = DatasetLocation()
