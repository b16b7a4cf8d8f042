"""How an export says what it wrote."""


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def model(buildings: int, terrain_cells: int) -> str:
    return f"{counted(buildings, 'building')} and {counted(terrain_cells, 'cell')} of terrain"
