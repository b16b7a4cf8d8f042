"""How an export says what it wrote."""

from collections.abc import Mapping

SCENERY_NOUNS = {"water": "water surface", "bridges": "bridge", "trees": "tree"}


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def model(buildings: int, terrain_cells: int, scenery: Mapping[str, int] | None = None) -> str:
    """`scenery` counts the rows of water, bridges and trees; those with none go unsaid."""
    said = f"{counted(buildings, 'building')} and {counted(terrain_cells, 'cell')} of terrain"
    counts = {noun: (scenery or {}).get(layer, 0) for layer, noun in SCENERY_NOUNS.items()}
    more = [counted(count, noun) for noun, count in counts.items() if count]
    return f"{said} (and {', '.join(more)})" if more else said
