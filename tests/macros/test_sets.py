"""The SQL macros for the connected and leave-out sets, against akm and against networkx."""

from collections import Counter

import duckdb
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from panels import from_careers

import twoway_sql as tw

SAMPLES = ("connected", "leave_out")
COLUMNS = "worker, firm, period, outcome"
both_sets = pytest.mark.parametrize("sample", SAMPLES)

# Firms 0 and 1 are held together by two workers, one of whom is the only link to firm 2. Once
# that worker is gone, the other is a cut too. Firms 1, 3 and 4 form a ring.
TWO_ROUNDS = [[0, 1, 2], [0, 1], [1, 3], [3, 4], [4, 1], [0, 0], [3, 3], [3]]


def store(con, frame, name="records"):
    con.register("frame", frame)
    con.execute(f"CREATE OR REPLACE TABLE {name} AS FROM frame")
    con.unregister("frame")


def by_macro(con, sample, arguments="'records'", columns=COLUMNS):
    query = f"SELECT {columns} FROM twoway_{sample}_set({arguments})"
    return Counter(con.execute(query).fetchall())


def by_akm(con, sample, data="records", columns=COLUMNS, **options):
    fit = tw.akm(data, sample=sample, con=con, **options)
    return Counter(fit["observations"].select(columns).fetchall())


def by_networkx(frame, sample):
    """Rules 1 and 2, taken literally. Empty if fewer than two firms are left."""
    frame = frame.replace([np.inf, -np.inf], np.nan).dropna()
    frame = frame.sort_values(["outcome", "firm"], ascending=[False, True])
    rows = list(frame.drop_duplicates(["worker", "period"]).itertuples(index=False, name=None))
    lengths = Counter(row[0] for row in rows)
    graph = nx.Graph((("worker", row[0]), ("firm", row[1])) for row in rows)

    def ids(nodes, kind):
        return {id for node_kind, id in nodes if node_kind == kind}

    def merit(nodes):
        firms = ids(nodes, "firm")
        return len(firms), sum(lengths[worker] for worker in ids(nodes, "worker")), -min(firms)

    while rows:
        graph = graph.subgraph(max(nx.connected_components(graph), key=merit)).copy()
        cuts = ids(nx.articulation_points(graph), "worker")
        if sample == "connected" or not cuts:
            break
        graph.remove_nodes_from(("worker", worker) for worker in cuts)
    if len(ids(graph, "firm")) < 2:
        return Counter()
    fewest = 2 if sample == "leave_out" else 1
    return Counter(row for row in rows if ("worker", row[0]) in graph and lengths[row[0]] >= fewest)


def workers_kept(con, sample, careers):
    """The macro's workers, once its rows are known to be those of networkx."""
    frame = from_careers(careers)
    store(con, frame)
    found = by_macro(con, sample)
    assert found == by_networkx(frame, sample)
    return {row[0] for row in found}


def messy_panel(seed, firms, movers_per_firm, most_jobs):
    """A thin network, with second jobs, tied outcomes, copied rows and missing values."""
    rng = np.random.default_rng(seed)
    movers = [rng.integers(2, most_jobs + 1) for _ in range(round(firms * movers_per_firm))]
    careers = [rng.integers(firms, size=jobs) for jobs in movers]
    careers += [[rng.integers(firms)] * rng.integers(1, 4) for _ in range(firms)]
    frame = from_careers(careers, seed).round(1)
    second_jobs = frame.sample(frac=0.1, random_state=rng)
    second_jobs["firm"] = rng.integers(firms, size=len(second_jobs))
    second_jobs["outcome"] += rng.integers(-1, 2, size=len(second_jobs))
    frame = pd.concat([frame, second_jobs, frame.sample(frac=0.05, random_state=rng)])
    frame = frame.sample(frac=1, random_state=rng).reset_index(drop=True)
    frame.loc[rng.random(len(frame)) < 0.02, "outcome"] = np.inf
    return frame.mask(rng.random(frame.shape) < 0.01)


@settings(max_examples=15)
@given(
    seed=st.integers(0, 2**32),
    firms=st.sampled_from([30, 4, 8, 15, 120]),
    movers_per_firm=st.sampled_from([1.5, 0.6, 1, 2.5]),
    most_jobs=st.integers(2, 5),
)
def test_sets_equal_those_of_akm_and_networkx(seed, firms, movers_per_firm, most_jobs):
    frame = messy_panel(seed, firms, movers_per_firm, most_jobs)
    with tw.connect() as con:
        store(con, frame)
        for sample in SAMPLES:
            if expected := by_networkx(frame, sample):
                assert by_macro(con, sample) == expected
                assert by_akm(con, sample) == expected
                continue
            with pytest.raises(duckdb.Error, match=r"no movers|leave-out set is empty"):
                by_macro(con, sample)
            with pytest.raises(tw.TwowayError, match=r"no movers|leave-out set is empty"):
                by_akm(con, sample)


def test_kss_file(con, kss_file):
    con.execute(
        "CREATE TABLE records AS FROM read_csv(?, header = false, names = ?)",
        [str(kss_file), COLUMNS.split(", ")],
    )
    found = {sample: by_macro(con, sample) for sample in SAMPLES}
    assert found == {sample: by_akm(con, sample) for sample in SAMPLES}
    assert found["leave_out"].total() == 56_044


def test_chain_of_5000_firms(con):
    firms = np.random.default_rng(0).permutation(5000)
    chain = [firms[i : i + 2] for i in range(4999)]
    assert len(workers_kept(con, "connected", chain)) == 4999
    with pytest.raises(duckdb.Error, match="leave-out set is empty"):
        by_macro(con, "leave_out")
    assert by_macro(con, "connected") == by_akm(con, "connected")
    # With two movers on every link but one, the longer side of that link is the set.
    doubled = chain + chain[:2000] + chain[2001:]
    assert len(workers_kept(con, "leave_out", doubled)) == 2 * 2998


def test_ring_of_5000_firms(con):
    ring = [[firm, (firm + 1) % 5000] for firm in range(5000)]
    assert workers_kept(con, "leave_out", [*ring, [17, 5000]]) == set(range(5000))


def test_pruning_takes_a_second_round(con):
    assert workers_kept(con, "connected", TWO_ROUNDS) == set(range(8))
    assert workers_kept(con, "leave_out", TWO_ROUNDS) == {2, 3, 4, 6}


def test_pruning_takes_many_rounds(con):
    # Each mover is the last link to a firm once the one before has gone.
    ladder = [[0, firm, firm + 1] for firm in range(2, 17)] + [[0, 17]]
    assert workers_kept(con, "leave_out", [[0, 1], [0, 1], *ladder]) == {0, 1}


@pytest.mark.parametrize(("second_worker", "kept"), [(200, {0, 1, 2, 3}), (199, {2, 3})])
def test_worker_at_200_firms(con, second_worker, kept):
    careers = [range(200), range(second_worker), [0, 1], [1, 0]]
    # Without the first worker, the second is the only link to most of the firms.
    assert workers_kept(con, "leave_out", careers) == kept


def test_a_cut_with_no_bridge(con):
    # The first worker has two links into each ring, so no single link holds the rings together.
    careers = [[0, 1, 3, 4], [0, 1], [1, 2], [2, 0], [3, 4], [4, 5], [5, 6], [6, 3]]
    assert workers_kept(con, "leave_out", careers) == {4, 5, 6, 7}


@both_sets
def test_largest_is_by_firms_then_rows_then_first_firm(con, sample):
    pairs = [[5, 6], [5, 6], [9, 2], [9, 2]]
    assert workers_kept(con, sample, pairs) == {2, 3}
    assert workers_kept(con, sample, [*pairs, [5, 5]]) == {0, 1, 4}
    assert workers_kept(con, sample, [*pairs, [5] * 9, [10, 11, 12], [10, 11, 12]]) == {5, 6}


@both_sets
def test_the_first_firm_of_an_enum_is_the_first_declared(con, sample):
    store(con, from_careers([["a", "b"], ["a", "b"], ["y", "z"], ["y", "z"]]))
    con.execute("ALTER TABLE records ALTER firm TYPE ENUM('z', 'y', 'b', 'a')")
    found = by_macro(con, sample)
    assert found == by_akm(con, sample)
    assert {row[1] for row in found} == {"y", "z"}


@pytest.mark.parametrize(
    "id",
    [
        "repeat('0', {0}) || '7'",
        "(['a', 'A', 'é', 'É', 'b', 'B', 'c', 'C'][{0} + 1]) COLLATE NOCASE",
        "translate({0}::VARCHAR, '0', 'é')::ENUM('7', '6', '5', '4', '3', '2', '1', 'é')",
        "CAST(2 ** 100 AS HUGEINT) - {0}",
        "DATE '2000-01-01' + CAST({0} AS INTEGER)",
        "CAST(md5(CAST({0} AS VARCHAR)) AS UUID)",
        "{{'région': 'Vénétie', 'number': {0}}}",
        "{{'branch': NULL::INTEGER, 'number': {0}}}",
        "[NULL, {0}]",
    ],
)
def test_ids_of_any_type(con, id):
    store(con, from_careers(TWO_ROUNDS), "plain")
    con.execute(
        f"CREATE TABLE records AS SELECT {id.format('worker')} AS worker, "
        f"{id.format('firm')} AS firm, period, outcome, worker AS number FROM plain"
    )
    assert by_macro(con, "connected", columns="count(*)") == {(16,): 1}
    assert by_macro(con, "leave_out", columns="number") == {(2,): 2, (3,): 2, (4,): 2, (6,): 2}


@both_sets
def test_columns_come_back_unchanged_whatever_their_names(con, sample):
    store(con, from_careers(TWO_ROUNDS), "plain")
    con.execute(
        """CREATE VIEW "my ""jobs" AS SELECT
            worker AS firm, firm AS "Worker", period AS "select", exp(outcome) AS "pay ""net",
            NULL::DATE AS period, 'x' AS outcome, 1.5 AS record, [worker] AS rows, 0 AS rowid,
            MAP {1: 2} AS __twoway_data, 'b'::ENUM('a', 'b') AS __twoway_worker, 3 AS "a.b"
        FROM plain"""
    )
    arguments = """'my "jobs', worker := 'firm', firm := 'worker', period := 'select',
        outcome := 'ln("pay ""net")'"""
    found = con.sql(f"FROM twoway_{sample}_set({arguments}) ORDER BY 1, 3")
    workers = "true" if sample == "connected" else "firm IN (2, 3, 4, 6)"
    expected = con.sql(f'FROM "my ""jobs" WHERE {workers} ORDER BY 1, 3')
    assert (found.columns, found.types) == (expected.columns, expected.types)
    assert found.fetchall() == expected.fetchall()


@both_sets
def test_without_a_period_every_row_counts(con, sample):
    frame = from_careers(TWO_ROUNDS).assign(period=1)
    store(con, pd.concat([frame, frame]))
    con.execute("CREATE VIEW ids AS SELECT worker, firm FROM records")
    expected = by_akm(con, sample, columns="worker, firm", period=None)
    assert expected[7, 3] == 2
    assert by_macro(con, sample, "'records', period := NULL", "worker, firm") == expected
    assert by_macro(con, sample, "'ids'", "*") == expected


def test_blank_ids_and_text_outcomes(con):
    store(con, from_careers(TWO_ROUNDS), "plain")
    con.execute(
        """CREATE TABLE records AS SELECT
            if(worker = 7, ' ', worker::VARCHAR) AS worker,
            if(firm = 2, 'NaN', firm::DOUBLE) AS firm,
            period, if(worker = 5, '', outcome::VARCHAR) AS outcome
        FROM plain"""
    )
    found = by_macro(con, "leave_out", columns="worker, firm, period")
    assert found == by_akm(con, "leave_out", columns="worker, firm, period")
    assert {row[0] for row in found} == {"0", "1", "2", "3", "4", "6"}
    con.execute("UPDATE records SET outcome = 'n/a' WHERE worker = '3'")
    with pytest.raises(duckdb.Error, match="'n/a', which is not a number"):
        by_macro(con, "connected")


def test_macros_compose_through_ctes(records):
    query = """
        WITH early AS (FROM records WHERE period < 2014),
        linked AS (FROM twoway_connected_set('early'))
        SELECT worker, firm, period, outcome FROM twoway_leave_out_set('linked')"""
    early = records.sql("FROM records WHERE period < 2014")
    assert Counter(records.execute(query).fetchall()) == by_akm(records, "leave_out", early)


@pytest.mark.parametrize(
    ("sample", "rows", "message"),
    [
        *((sample, "worker > 4", "no movers: each of the 3 workers") for sample in SAMPLES),
        *((sample, "false", "No rows are left") for sample in SAMPLES),
        ("connected", "outcome > 100", "No rows are left"),
        ("leave_out", "worker IN (0, 2)", "leave-out set is empty"),
    ],
)
def test_no_set_is_an_error_however_it_is_read(con, sample, rows, message):
    store(con, from_careers(TWO_ROUNDS))
    con.execute(f"CREATE VIEW few AS FROM records WHERE {rows}")
    for query in ("SELECT count(*) FROM {}", "FROM {} LIMIT 1", "FROM {} WHERE period = 1"):
        with pytest.raises(duckdb.Error, match=message):
            con.execute(query.format(f"twoway_{sample}_set('few')")).fetchall()
