import pytest

from tests.export.sites import write_field, write_hamlet


@pytest.fixture(scope="session")
def hamlet(built, tmp_path_factory):
    """In US survey feet, on a slope: two houses and an empty plot, with awkward ids."""
    city = built.another()
    city.run(*write_hamlet(tmp_path_factory.mktemp("hamlet")))
    return city


@pytest.fixture(scope="session")
def field(built, tmp_path_factory):
    """In local metres round the origin, below sea level, with no building."""
    city = built.another()
    city.run(*write_field(tmp_path_factory.mktemp("field")))
    return city


@pytest.fixture
def exported(tmp_path):
    """Export a dataset under some name, and give the path."""

    def export(city, name, *options):
        city.ok("export", tmp_path / name, *options)
        return tmp_path / name

    return export
