"""What a user may ask of an export, beyond the file's name."""

from dataclasses import dataclass

from etl.errors import UserError
from etl.operators.geometry.bounds import Bounds
from etl.options.bbox import as_bounds

LEVELS = {"1": "1.2", "1.2": "1.2", "1.3": "1.3", "2": "2.2", "2.2": "2.2"}
FINEST_PIXEL, COARSEST_PIXEL = 0.05, 1000.0  # metres
FINEST_INTERVAL, COARSEST_INTERVAL = 0.05, 1000.0  # metres


@dataclass(frozen=True, kw_only=True)
class Options:
    """Each field is the flag of that name."""

    bbox: Bounds | None = None  # in the CRS's units
    lod: str | None = None  # "1.2", "1.3" or "2.2"
    layer: str | None = None
    pixel: float | None = None  # metres
    interval: float | None = None  # metres between contours
    per_building: bool = False
    joined: bool = False
    closed: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "bbox", as_bounds(self.bbox))
        object.__setattr__(self, "lod", as_level(self.lod))
        if self.pixel is not None and not FINEST_PIXEL <= self.pixel <= COARSEST_PIXEL:
            raise UserError(f"--pixel takes metres, from {FINEST_PIXEL} to {COARSEST_PIXEL:g}.")
        if self.interval is not None and not FINEST_INTERVAL <= self.interval <= COARSEST_INTERVAL:
            raise UserError(
                f"--interval takes metres, from {FINEST_INTERVAL} to {COARSEST_INTERVAL:g}."
            )


def as_level(given: str | float | None) -> str | None:
    if given is not None and str(given) not in LEVELS:
        raise UserError(f"--lod {given} is no level of detail. Choose 1.2, 1.3 or 2.2.")
    return LEVELS.get(str(given))
