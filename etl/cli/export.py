"""etl export"""

import signal
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from etl.cli.location import DEFAULT_LOCATION, DatasetLocation

Box = Annotated[
    tuple[float, float, float, float] | str | None,
    Parameter(
        help="Only this rectangle: WEST,SOUTH,EAST,NORTH in the CRS's units.",
        allow_leading_hyphen=True,
        metavar="W,S,E,N",
    ),
]
Level = Annotated[
    str | None,
    Parameter(help="Only this level of detail: 1.2, 1.3 or 2.2. 1 is 1.2, and 2 is 2.2."),
]


def _switch(text: str) -> Parameter:
    return Parameter(help=text, negative=(), show_default=False)


def export(
    file: Annotated[Path, Parameter(help="The end of its name decides the format.")],
    /,
    *,
    bbox: Box = None,
    lod: Level = None,
    layer: Annotated[
        str | None,
        Parameter(
            help="Only buildings, terrain, water, bridges or trees. For .gpkg and .dxf: contours."
            " For .tif: terrain, surface, height or error."
        ),
    ] = None,
    pixel: Annotated[
        float | None, Parameter(help="For .tif: a pixel's side in metres; by default 1.")
    ] = None,
    interval: Annotated[
        float | None,
        Parameter(help="For .gpkg and .dxf: metres between contours; by default 1."),
    ] = None,
    per_building: Annotated[
        bool, _switch("Make FILE a folder, with a LAZ of each building's roof and facade points.")
    ] = False,
    joined: Annotated[
        bool, _switch("For .obj, .stl and .glb: buildings and terrain as one surface.")
    ] = False,
    closed: Annotated[
        bool, _switch("As --joined, with sides and a base: a solid for 3D printing.")
    ] = False,
    location: DatasetLocation = DEFAULT_LOCATION,
) -> None:
    """Write the city to a file.

    .city.json .city.jsonl  CityJSON and CityJSONSeq
    .gml                    CityGML 2.0
    .gpkg .geojson .csv     layers for a GIS, and a table of facts
    .dxf                    footprints, roof lines and contours for CAD
    .obj .stl .glb          triangle meshes
    FOLDER/tileset.json     3D Tiles
    .tif                    terrain, surface, height above ground and error map
    .laz .las .copc.laz     every point, with our classes
    .html                   a 3D page that works offline
    .qgz                    a QGIS project on the database
    """
    import etl.export
    from etl.export.options import Options
    from etl.options.bbox import as_bounds

    options = Options(
        bbox=as_bounds(bbox),
        lod=lod,
        layer=layer,
        pixel=pixel,
        interval=interval,
        per_building=per_building,
        joined=joined,
        closed=closed,
    )
    with interruptible():
        print(f"Wrote {etl.export.export(location.address(), file, options)} to {file}.")


@contextmanager
def interruptible() -> Iterator[None]:
    """Treat SIGTERM as Ctrl-C, so that a half-written file is removed after either."""
    earlier = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, earlier)
