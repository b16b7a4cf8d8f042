"""What a worker checks before each task."""

import pytest

from etl.errors import UserError
from etl.stages.tasks import SweepTask


def test_worker_that_kept_its_connection_refuses_a_newer_format(city, village_tiles):
    city.run(village_tiles, "--until", "load")
    task = SweepTask(lambda: city.address)
    task(0)
    city.sql("INSERT INTO pgcity_format (version) VALUES (999)")
    with pytest.raises(UserError, match="format version 999"):
        task(0)
