"""source= in PostgreSQL and Spark: same results, what leaves, failures, and publishing back."""

import logging
import os
import re
import signal
import sys
import threading
import traceback

import pyarrow as pa
import pytest
from panels import estimates, random_panel
from warehouses import (
    COLUMNS,
    PASSWORD,
    TABLE,
    assert_same_as_duckdb,
    assert_same_rows,
    messy_panel,
)

import twoway_sql as tw
from twoway_sql.cli import main
from twoway_sql.engines.warehouses.postgres import Postgres
from twoway_sql.panel import control_moments

FLAGS = ["--worker", "Worker ID", "--period", "year"]
MIXTURE = {"classes": 2, "types": 2, "starts": 2}


@pytest.fixture(params=["postgres", "spark"])
def source(request):
    """In PostgreSQL, as a user who may only select."""
    engine = request.getfixturevalue(request.param)
    return engine.reader if request.param == "postgres" else engine


def holds_password(text):
    return PASSWORD.split()[0] in text


def before_fetch(monkeypatch, number, act):
    """Act just before a job sends its query of that number."""
    fetch, sent = Postgres.fetch, []

    def watched(self, query):
        sent.append(query)
        if len(sent) == number:
            act()
        return fetch(self, query)

    monkeypatch.setattr(Postgres, "fetch", watched)


def test_akm_gives_the_same_sample_and_estimates(source):
    options = {"controls": ["order"], "fixed_effects": ["year"], "outcome": 'ln("Pay")'}
    options["missing"] = ["firm=NULL", "Pay=0"]
    fit = assert_same_as_duckdb("akm", source, **options)
    counts = [row[2] for row in fit["sample"].fetchall()]
    assert counts[0] > counts[1] > counts[2] > counts[3] > 2000


def test_three_factors_give_the_same_fit(postgres):
    options = {"fixed_effects": ["year", "age // 10", "age % 3"], "outcome": 'ln("Pay")'}
    assert_same_as_duckdb("akm", postgres.reader, missing=["Pay=0"], **options)


def test_many_columns_of_controls_are_summed_as_entries(postgres, monkeypatch):
    monkeypatch.setattr(control_moments, "_FEW", 3)
    options = {"controls": ["order"], "fixed_effects": ["year"], "outcome": 'ln("Pay")'}
    assert_same_as_duckdb("akm", postgres.reader, missing=["Pay=0"], **options)


@pytest.mark.parametrize(
    ("function", "options"),
    [
        ("compare", {"classes": 3}),
        ("blm", {**MIXTURE, "periods": [2011, 2013]}),
        ("lpr", MIXTURE),
    ],
)
def test_other_estimators_agree_in_postgres(postgres, function, options):
    assert_same_as_duckdb(function, postgres.reader, **options)


def test_no_query_of_akm_fetches_as_many_rows_as_there_are_records(postgres, caplog):
    with caplog.at_level(logging.DEBUG, "twoway_sql"):
        fit = tw.akm(TABLE, source=postgres.reader, **COLUMNS)
    fetched = [r.rows_fetched for r in caplog.records if hasattr(r, "rows_fetched")]
    assert 0 < max(fetched) < len(messy_panel()) / 2
    assert not holds_password(caplog.text)
    assert not any(text.startswith("Copying") for text in fit.warnings)


@pytest.mark.parametrize("options", [{"unit": "observation"}, {"firm_covariates": ["age"]}])
def test_what_needs_single_records_is_refused(postgres, options):
    with pytest.raises(tw.TwowayError, match="source"):
        tw.akm(TABLE, source=postgres.reader, **COLUMNS, **options)


def test_a_function_that_copies_records_says_so(postgres):
    fit = tw.mobility_tests(TABLE, source=postgres.reader, bins=2, draws=19, **COLUMNS)
    assert any(text.startswith("Copying every row of the sample") for text in fit.warnings)


def test_an_expression_whose_meaning_could_change_is_refused(source):
    with pytest.raises(tw.TwowayError, match=r"cannot be translated .* in a view"):
        tw.akm(TABLE, source=source, outcome="hash(year)::DOUBLE", **COLUMNS)


def test_a_missing_table_or_column_is_named(source):
    with pytest.raises(tw.TwowayError, match="no table or view named 'absent'"):
        tw.akm("absent", source=source)
    with pytest.raises(tw.TwowayError, match="yaer"):
        tw.akm(TABLE, source=source, worker="Worker ID", period="yaer")


def test_a_job_sees_one_snapshot(postgres, monkeypatch):
    postgres.load("changing", messy_panel())
    before_fetch(monkeypatch, 2, lambda: postgres.run("DELETE FROM changing WHERE year > 2011"))
    assert_same_as_duckdb("akm", postgres.reader, data="changing")
    assert postgres.run("SELECT max(year) FROM changing") == [(2011,)]


def test_a_lost_connection_leaves_the_earlier_fit(postgres, con, monkeypatch):
    earlier = estimates(tw.akm(TABLE, source=postgres.reader, con=con, **COLUMNS))
    tables = con.sql("FROM duckdb_tables() SELECT table_name ORDER BY 1").fetchall()
    end = "SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity WHERE usename = 'reader'"
    before_fetch(monkeypatch, 4, lambda: postgres.run(end))
    with pytest.raises(tw.TwowayError, match="was lost, and nothing was stored"):
        tw.akm(TABLE, source=postgres.reader, con=con, outcome="2 * outcome", **COLUMNS)
    assert estimates(tw.load("akm", con)) == earlier
    assert con.sql("FROM duckdb_tables() SELECT table_name ORDER BY 1").fetchall() == tables


def test_the_password_is_not_stored_or_printed(postgres, tmp_path, capsys):
    path = tmp_path / "fits.duckdb"
    assert main(["akm", TABLE, "--source", postgres.reader, "--db", str(path), *FLAGS]) == 0
    assert not holds_password("".join(capsys.readouterr()))
    with tw.connect(path) as con:
        listed = str(tw.fits(con).fetchall())
    assert postgres.place in listed
    assert not holds_password(listed + path.read_bytes().decode("latin-1"))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda url: url.replace("reader:", "stranger:"), "cannot be reached"),
        (lambda url: url.replace("/wages", "/absent"), "cannot be reached"),
        (lambda url: url.replace("%40", "@"), "not a well-formed URL"),
        (lambda url: url.replace("postgresql", "mysql"), "none of those"),
    ],
)
def test_no_error_shows_the_password(postgres, change, message):
    with pytest.raises(tw.TwowayError, match=message) as error:
        tw.akm(TABLE, source=change(postgres.reader))
    assert not holds_password("".join(traceback.format_exception(error.value)))


def test_a_url_in_the_wrong_place_is_not_quoted(capsys):
    url = "postgresql://me:hunter2@127.0.0.1/wages"
    for arguments in (
        ["akm", url],
        ["fits", url],
        ["publish", url, "out"],
        ["akm", "t", "--db", url],
    ):
        assert main(arguments) == 1
        assert not holds_password("".join(capsys.readouterr()))


def test_a_missing_driver_gives_the_install_command(monkeypatch):
    for module, url, extra in [
        ("adbc_driver_postgresql.dbapi", "postgresql://127.0.0.1/wages", "postgres"),
        ("pyspark.sql.connect.session", "sc://127.0.0.1", "spark"),
    ]:
        monkeypatch.setitem(sys.modules, module, None)
        with pytest.raises(tw.TwowayError, match=rf"pip install 'twoway_sql\[{extra}\]'"):
            tw.akm("records", source=url)


def test_the_printed_statements_run_with_select_rights(postgres, capsys):
    assert main(["sql", "akm", TABLE, "--source", postgres.reader, *FLAGS]) == 0
    script = capsys.readouterr().out
    assert not holds_password(script)
    assert script.count("its rows are fetched") > 3
    postgres.run(*script.rstrip(";\n").split(";\n"), url=postgres.reader)


@pytest.mark.parametrize("dialect", ["postgres", "spark"])
def test_statements_are_printed_without_a_server(dialect, capsys):
    assert main(["sql", "cre", "pay", "--dialect", dialect, "--outcome", "ln(wage)"]) == 0
    script = capsys.readouterr().out
    assert all(word in script for word in ("wage", "pay", "GROUP BY"))


def test_publishing_to_postgres_replaces_only_its_own_tables(postgres, con):
    fit = tw.akm(messy_panel(), con=con, **COLUMNS)
    for include in ([], ["firm"]):
        tw.publish(con, "Results", source=postgres.owner, include=include)
    found = postgres.run('SELECT firm, effect FROM "Results".akm_firm_effects')
    assert dict(found) == dict(fit["firm_effects"].select("firm, effect").fetchall())
    with pytest.raises(tw.TwowayError, match="permission denied"):
        tw.publish(con, "other", source=postgres.reader)
    postgres.run("CREATE SCHEMA taken", "CREATE TABLE taken.decomposition AS SELECT 7")
    with pytest.raises(tw.TwowayError, match="was not published by twoway_sql"):
        tw.publish(con, "taken", source=postgres.owner)
    assert postgres.run("SELECT count(*) FROM pg_tables WHERE schemaname = 'taken'") == [(1,)]


def test_publishing_again_keeps_grants_and_views(postgres, con):
    tw.akm(messy_panel(), con=con, **COLUMNS)
    tw.publish(con, "again", source=postgres.owner, include=["firm"])
    postgres.run(
        "GRANT SELECT ON again.decomposition TO PUBLIC",
        "CREATE VIEW again.board AS SELECT * FROM again.decomposition",
        "CREATE VIEW again.firms AS SELECT * FROM again.akm_firm_effects",
        "ALTER TABLE again.akm_sample DROP step, ADD other INTEGER, ALTER movers TYPE TEXT",
    )
    fit = tw.akm(messy_panel(), con=con, outcome="2 * outcome", **COLUMNS)
    tw.publish(con, "again", source=postgres.owner)
    rows = postgres.run("SELECT method, component, estimate FROM again.board")
    assert {(method, part): value for method, part, value in rows} == estimates(fit)
    assert postgres.run("SELECT has_table_privilege('public', 'again.decomposition', 'SELECT')")[0][
        0
    ]
    assert not postgres.run("SELECT * FROM again.firms")
    columns = ", ".join(f'"{name}"' for name in fit["sample"].columns)
    sample = postgres.run(f"SELECT {columns} FROM again.akm_sample ORDER BY step")
    assert sample == fit["sample"].order("step").fetchall()


def test_no_statement_holds_a_workers_id(postgres, monkeypatch):
    texts, batches = [], Postgres._batches
    monkeypatch.setattr(Postgres, "_batches", lambda *args: texts.append(args[1]) or batches(*args))
    tw.akm(TABLE, source=postgres.reader, **COLUMNS)
    assert any("UNNEST" in text for text in texts)
    assert not re.search(r"\b[wW]\d+\b", "".join(texts))


def test_instants_are_read_in_the_time_zone_of_duckdb(source, con, request):
    query = (
        "SELECT i % 2 AS worker, i % 3 AS firm, i AS outcome, "
        "CAST('2020-06-30 22:30:00+00:00' AS {}) AS paid FROM {}"
    )
    if isinstance(source, str):
        rows = query.format("TIMESTAMPTZ", "generate_series(0, 0) AS t(i)")
        request.getfixturevalue("postgres").run(f"CREATE VIEW instants AS {rows}")
    else:
        source.sql(query.format("TIMESTAMP", "range(1) AS t(i)")).createTempView("instants")
        request.addfinalizer(lambda: source.catalog.dropTempView("instants"))
    # The error for a constant outcome shows its value, which is the month.
    for zone, month in [("CET", 7), ("Europe/London", 6)]:
        con.execute(f"SET TimeZone = '{zone}'")
        with pytest.raises(tw.TwowayError, match=f"is {month} in every row"):
            tw.describe("instants", source=source, outcome="month(paid)", con=con)


def test_citext_draws_a_warning_and_exp_does_not_overflow(postgres):
    postgres.run(
        "CREATE EXTENSION citext",
        f"CREATE VIEW caseless AS SELECT CAST(firm AS citext) AS employer, * FROM {TABLE}",
    )
    outcome = "exp(1000 * (year - 2011))"
    with pytest.raises(tw.TwowayError, match=r"(?s)Warning before.*'employer' is citext"):
        tw.cre("caseless", source=postgres.reader, firm="employer", outcome="year * 0", **COLUMNS)
    assert_same_as_duckdb("describe", postgres.reader, outcome=f"outcome + {outcome}")


def test_ctrl_c_while_postgres_works_is_an_interrupt(postgres, monkeypatch, request):
    # A process that a script starts in the background ignores the signal.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    postgres.run(f"CREATE VIEW slow AS SELECT t.* FROM {TABLE} AS t, pg_sleep(60)")
    timer = threading.Timer(0.5, os.kill, [os.getpid(), signal.SIGINT])
    before_fetch(monkeypatch, 1, timer.start)
    with pytest.raises(KeyboardInterrupt):
        tw.akm("slow", source=postgres.reader, **COLUMNS)


def test_publishing_to_spark(spark, con):
    fit = tw.describe(messy_panel(), con=con, **COLUMNS)
    # Spark cannot list tables without compiling.
    spark.conf.unset("spark.sql.codegen.factoryMode")
    tw.publish(con, "results", source=spark)
    spark.sql("ALTER TABLE results.describe_sample SET TBLPROPERTIES ('kept' = 'yes')")
    tw.publish(con, "results", source=spark)
    assert spark.sql("SHOW TBLPROPERTIES results.describe_sample ('kept')").first()[1] == "yes"
    found = con.from_arrow(spark.table("results.describe_sample").toArrow())
    assert_same_rows(found, fit["sample"], "sample")
    # Spark ignores the case of a view's name, and may list it in lower case.
    assert [t.name.lower() for t in spark.catalog.listTables() if t.isTemporary] == ["messy panel"]


def test_akm_reads_a_clean_table_three_times(postgres, monkeypatch):
    postgres.load("clean", pa.Table.from_pandas(random_panel(2, workers=400)))
    sent, fetch = [], Postgres.fetch
    monkeypatch.setattr(Postgres, "fetch", lambda *call: sent.append(call) or fetch(*call))
    options = {"worker": "worker", "period": "period", "rows": random_panel(2, workers=400)}
    assert_same_as_duckdb("akm", postgres.owner, "clean", **options)
    assert len(sent) == 3
