"""Fixtures that many test files share."""

import shutil
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings
from panels import random_panel
from warehouses import TABLE, local_spark, messy_panel, postgres_programs, postgres_server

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


@pytest.fixture(params=["sorted", "numbered"])
def either_way(request, monkeypatch):
    """Small records are sorted, unless akm is made to number their ids as it does for many rows."""
    if request.param == "numbered":
        monkeypatch.setattr("twoway_sql.panel.records.NUMBERED_ROWS", 0)
        monkeypatch.setattr("twoway_sql.panel.records._MOST_THREADS", 10**6)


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


@pytest.fixture(scope="session")
def postgres():
    """A server that holds the messy panel."""
    pytest.importorskip("adbc_driver_postgresql", reason="needs pip install '.[postgres]'")
    if not postgres_programs():
        pytest.skip("needs PostgreSQL's server programs: apt-get install postgresql")
    with postgres_server() as server:
        server.load(TABLE.strip('"'), messy_panel())
        # A collation that orders text unlike DuckDB: a before B.
        server.run(
            f'ALTER TABLE {TABLE} ALTER firm TYPE TEXT COLLATE "en-x-icu", '
            'ALTER "Worker ID" TYPE VARCHAR(9) COLLATE "en-x-icu", ALTER "Pay" TYPE NUMERIC(10,2)'
        )
        yield server


@pytest.fixture(scope="session")
def spark(tmp_path_factory):
    """A session that holds the messy panel."""
    pytest.importorskip("pyspark", reason="needs pip install '.[spark]'")
    if not shutil.which("java"):
        pytest.skip("needs Java: apt-get install default-jre-headless")
    # On so few rows, compiling costs Spark more than it saves.
    settings = {
        "spark.driver.extraJavaOptions": "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC",
        "spark.sql.codegen.wholeStage": "false",
        "spark.sql.codegen.factoryMode": "NO_CODEGEN",
        "spark.sql.adaptive.enabled": "false",
    }
    session = local_spark(tmp_path_factory.mktemp("spark"), **settings)
    session.createDataFrame(messy_panel()).localCheckpoint().createTempView("`Messy Panel`")
    yield session
    session.stop()
