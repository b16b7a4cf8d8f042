"""pgcity: airborne LiDAR to classified points, buildings and terrain, in PostgreSQL.

>>> city = etl.run("tiles/")  # or etl.connect(), for one that is already built
>>> city.frame("buildings").nlargest(5, "height_m")
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from etl.errors import EtlError, UserError

if TYPE_CHECKING:
    from etl.api import City, connect, run

__all__ = ["City", "EtlError", "UserError", "connect", "run"]


def __getattr__(name: str) -> Any:
    """The API loads on first use, so that the command line does not pay for it."""
    if name in __all__:
        return getattr(import_module("etl.api"), name)
    raise AttributeError(f"module 'etl' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
