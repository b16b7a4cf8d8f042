"""The options that shape a dataset's results. Each is declared once, here."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import Field, asdict, dataclass, field, fields, replace
from typing import Any

from etl.errors import UserError

SCENE = "water", "bridges", "trees"


def option(default: Any, stage: str, text: str, **rules: Any) -> Any:
    """Declare a setting. `stage` is the first that it affects; rules are `choices` or `between`."""
    return field(default=default, metadata={"stage": stage, "help": text, **rules})


@dataclass(frozen=True)
class Settings:
    cell_size: int | None = option(
        None,
        "load",
        "Side of a cell in whole metres; by default chosen from the density. It sets a task's"
        " memory, not the result.",
        between=(20, 2000),
    )
    classes: str = option(
        "auto",
        "classify",
        "auto keeps the survey's classes where it has them and predicts the rest.",
        choices=("auto", "keep", "predict"),
    )
    building_classes: tuple[int, ...] = option(
        (6,), "classify", "The survey's class codes for buildings, such as 6,26.", between=(0, 255)
    )
    classifier: str = option(
        "trees", "classify", "The classifier: trees, svm, or a file made by `etl train`."
    )
    detector: str = option(
        "classes",
        "split",
        "How buildings are found; voxel, voronoi and histogram read no classes.",
        choices=("classes", "voxel", "voronoi", "histogram", "kinetic"),
    )
    scene: tuple[str, ...] = option(
        SCENE,
        "split",
        "What to find besides buildings and terrain, such as water,trees; or none.",
        choices=(*SCENE, "none"),
    )
    buildings: str = option(
        "blocks",
        "model",
        "What a detected building is: a whole block, or each house between its party walls.",
        choices=("blocks", "houses"),
    )
    unlisted: bool = option(
        False, "model", "With --footprints, also model the buildings that none of them covers."
    )
    lod: int = option(2, "model", "The highest level of detail.", choices=(1, 2))
    planes: str = option(
        "regions", "model", "How roof planes are found.", choices=("regions", "triangles")
    )
    roofs: str = option(
        "partition", "model", "How planes become a solid.", choices=("partition", "kinetic")
    )
    terrain_tolerance: float = option(
        0.15, "terrain", "Metres that the TIN may lie from a ground sample.", between=(0.01, 10)
    )

    def __post_init__(self) -> None:
        object.__setattr__(self, "building_classes", tuple(sorted(set(self.building_classes))))
        object.__setattr__(self, "scene", tuple(self.scene))  # stored as a list
        check_options(self)
        if "none" in self.scene and len(set(self.scene)) > 1:
            raise UserError("--scene none goes with no other word. Name only what you want.")
        object.__setattr__(self, "scene", tuple(part for part in SCENE if part in self.scene))

    def changed(self, given: Mapping[str, Any]) -> Settings:
        return replace(self, **given)

    def differences(self, other: Settings) -> list[Field[Any]]:
        return [f for f in fields(self) if getattr(self, f.name) != getattr(other, f.name)]

    def as_json(self) -> dict[str, Any]:
        return asdict(self)


def flag(name: str) -> str:
    return "--" + name.rstrip("_").replace("_", "-")


def check_options(options: Any) -> None:
    """Hold each field of a dataclass to the rules that it was declared with."""
    for declared in fields(options):
        value = getattr(options, declared.name)
        for item in value if isinstance(value, tuple) else [value]:
            _check(declared, item)


def _check(declared: Field[Any], value: Any) -> None:
    rules, name = declared.metadata, flag(declared.name)
    if value is None and declared.default is None:
        return
    if "choices" in rules and value not in rules["choices"]:
        raise UserError(f"{name} is one of {', '.join(map(str, rules['choices']))}, not {value}.")
    if "between" in rules:
        low, high = rules["between"]
        kinds = int | float if isinstance(declared.default, float) else int
        if not isinstance(value, kinds) or not low <= value <= high:
            noun = "a whole number" if kinds is int else "a number"
            raise UserError(f"{name} is {noun} from {low} to {high}, not {value}.")
