"""The named queries of sql/queries."""

import re

from etl.db.queries import named_queries


def test_every_named_query_starts_with_a_line_of_description():
    queries = named_queries()
    assert "holdups" in queries
    assert [name for name, text in queries.items() if not re.match(r"-- \S+ \S+ ", text)] == []
