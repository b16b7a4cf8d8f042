"""What one run is asked to do, beside the settings that the dataset keeps."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from etl.errors import UserError
from etl.options.settings import Settings, check_options, flag
from etl.states import STAGE_NAMES

NO_POLYGONS = "none"  # as --footprints or --parcels, it forgets those given before


def option(default: Any, text: str, **rules: Any) -> Any:
    return field(default=default, metadata={"help": text, **rules})


@dataclass(frozen=True)
class Request:
    inputs: tuple[str, ...] = ()
    settings: Mapping[str, Any] = field(default_factory=dict)  # only those that were given
    crs: str | None = option(
        None, "The input's CRS, where the files have none or a wrong one; local for plain metres."
    )
    bbox: str | None = option(
        None, "Load only the points in WEST,SOUTH,EAST,NORTH, in the dataset's CRS."
    )
    area: str | None = option(None, "Load only the points in the polygons of this vector file.")
    footprints: str | None = option(
        None,
        "Model these polygons, one building each: a vector file or a PostGIS table. none goes back"
        " to detecting outlines.",
    )
    footprint_layer: str | None = option(None, "The layer or table, where there are several.")
    footprint_id: str | None = option(None, "The column with your ids.")
    footprint_height: str | None = option(
        None, "A column of heights in metres, for footprints that hold no points."
    )
    parcels: str | None = option(
        None,
        "Part blocks into houses along these land parcels: a vector file or a PostGIS table. It"
        " implies --buildings houses. none goes back to parting them by their roofs.",
    )
    parcel_layer: str | None = option(None, "The parcels' layer or table, where there are several.")
    remove: tuple[str, ...] = option((), "Take this tile out of the dataset. May be repeated.")
    skip_bad_files: bool = option(False, "Go on without the files that cannot be read.")
    until: str = option("terrain", "Stop after this stage.", choices=STAGE_NAMES)
    from_: str | None = option(
        None, "Do this stage and the later ones again, with new settings.", choices=STAGE_NAMES[1:]
    )
    loader: str = option(
        "auto",
        "auto is the built-in one, which is faster. Only PDAL reads E57 and the like.",
        choices=("auto", "pdal", "builtin"),
    )
    workers: int | None = option(None, "Local processes; by default one a core.", between=(1, 1024))
    scheduler: str | None = option(None, "The address of a Dask scheduler to run the tasks on.")

    def __post_init__(self) -> None:
        check_options(self)
        Settings().changed(self.settings)
        for name in ("footprint_layer", "footprint_id", "footprint_height"):
            if getattr(self, name) and not self.footprints:
                raise UserError(f"{flag(name)} describes --footprints, so pass that too.")
        if self.bbox is not None and self.area is not None:
            raise UserError("--bbox and --area both say what to load. Keep one.")
        if not self.inputs and (self.bbox or self.area):
            raise UserError("--bbox and --area choose among the tiles named, so name those too.")
        if self.parcel_layer and not self.parcels:
            raise UserError("--parcel-layer describes --parcels, so pass that too.")
        if self.has_parcels and self.settings.get("buildings") == "blocks":
            raise UserError("--parcels parts blocks into houses. Leave it or --buildings out.")
        if self.from_ and STAGE_NAMES.index(self.from_) > STAGE_NAMES.index(self.until):
            raise UserError(f"--from {self.from_} comes after --until {self.until}. Swap them.")

    @property
    def has_parcels(self) -> bool:
        return bool(self.parcels) and self.parcels != NO_POLYGONS

    @classmethod
    def of(cls, inputs: tuple[str, ...], options: Mapping[str, Any]) -> Request:
        """From the options of `etl run` by name. None stands for one that was not given."""
        given = {name: value for name, value in options.items() if value is not None}
        kept = {f.name: given.pop(f.name) for f in fields(Settings) if f.name in given}
        if unknown := sorted(set(given) - {f.name for f in fields(cls) if f.metadata}):
            raise UserError(f"There is no option {flag(unknown[0])}. See `etl run --help`.")
        return cls(inputs, kept, **given)
