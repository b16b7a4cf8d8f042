"""The project's SQL files. A named query runs in psql as it stands, given its variables."""

import re
from functools import cache
from pathlib import Path

PACKAGE = Path(__file__).resolve().parent.parent
# A wheel holds sql/ and schema/ inside the package; a checkout holds them beside it.
ROOT = PACKAGE if (PACKAGE / "sql").is_dir() else PACKAGE.parent
SQL, SCHEMA = ROOT / "sql", ROOT / "schema"

HEADING = re.compile(r"^-- name: (\w+)\n", re.MULTILINE)
PSQL_VARIABLE = re.compile(r":'(\w+)'")


@cache
def named_queries() -> dict[str, str]:
    """The queries of sql/queries by name, with psycopg's placeholders for psql's variables."""
    queries = {}
    for path in sorted((SQL / "queries").glob("*.sql")):
        _, *parts = HEADING.split(path.read_text(encoding="utf-8"))
        for name, text in zip(parts[::2], parts[1::2], strict=True):
            if name in queries:
                raise ValueError(f"{path.name} names the query {name} a second time")
            queries[name] = PSQL_VARIABLE.sub(r"%(\1)s", text.replace("%", "%%"))
    return queries
