"""Time the queries about one place: python benchmarks/queries.py DATASET

The database is found as `etl` finds it. Each query runs at the same buildings, picked by a hash of
their keys. Times are the server's own, from EXPLAIN ANALYZE, with planning.
"""

import statistics
import sys

from etl.db.dataset import open_dataset
from etl.db.locate import locate
from etl.db.session import Session

PLACES = 50
SAMPLE = """
    SELECT id, ST_X(place) AS x, ST_Y(place) AS y
    FROM buildings, ST_PointOnSurface(footprint) AS place
    WHERE point_count > 0 ORDER BY md5(key) LIMIT %s"""
HERE = "ST_Point({x}, {y}, {srid})"
QUERIES = {
    "The building at a place": f"SELECT * FROM buildings WHERE ST_Intersects(footprint, {HERE})",
    "Identify in a GIS": "SELECT * FROM buildings_lod22"
    f" WHERE ST_Intersects(geom, ST_Expand({HERE}, {{metre}}))",
    "The ground's height": "SELECT ground_z({x}, {y})",
    "The points within 10 m": f"SELECT * FROM points_in(ST_Buffer({HERE}, 10 * {{metre}}))",
    "A building's points": "SELECT * FROM points_of({id})",
    "A profile of 100 m": f"SELECT * FROM profile(ST_MakeLine({HERE},"
    f" ST_Translate({HERE}, 60 * {{metre}}, 80 * {{metre}})))",
}


def milliseconds(session: Session, query: str) -> float:
    [([plan],)] = session.connection.execute(f"EXPLAIN (ANALYZE, TIMING off, FORMAT json) {query}")
    return float(plan["Planning Time"] + plan["Execution Time"])


def main(name: str) -> None:
    with Session(locate(dataset=name)) as session:
        dataset = open_dataset(session)
        frame = {"srid": dataset.srid, "metre": 1 / dataset.unit_m}
        places = session.connection.execute(SAMPLE, [PLACES]).fetchall()
        print("| Query | Median ms | 90th percentile ms |\n|---|---|---|")
        for title, query in QUERIES.items():
            times = [milliseconds(session, query.format(**frame, **p._asdict())) for p in places]
            deciles = statistics.quantiles(times, n=10, method="inclusive")
            print(f"| {title} | {deciles[4]:.1f} | {deciles[8]:.1f} |")


if __name__ == "__main__":
    main(sys.argv[1]) if len(sys.argv) == 2 else sys.exit(__doc__)
