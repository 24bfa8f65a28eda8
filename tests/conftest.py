"""Fixtures that many test files share."""

from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings
from panels import random_panel

import twoway_sql as tw

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture
def con():
    with tw.connect() as connection:
        yield connection


@pytest.fixture(scope="session")
def panel():
    """A small unbalanced panel as a pandas frame. Copy it before changing it."""
    return random_panel(seed=1)


@pytest.fixture
def records(con, panel):
    """A connection that holds the panel as the table `records`."""
    con.register("frame", panel)
    con.execute("CREATE TABLE records AS FROM frame")
    con.unregister("frame")
    return con


@pytest.fixture(scope="session")
def kss_file():
    """The test panel of Kline, Saggio and Sølvsten, which has no licence and is not shipped."""
    path = SHARED / "data" / "kss_test.csv"
    if not path.exists():
        pytest.skip(f"needs data/test.csv of rsaggio87/LeaveOutTwoWay, saved as {path}")
    return path
