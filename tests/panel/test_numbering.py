"""Numbering the ids gives what sorting and grouping them in SQL gives."""

import duckdb
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from registers import register
from twoway_sql.udfs.jit import Threads
from twoway_sql.udfs.panel import numbering
from twoway_sql.udfs.panel.careers import Order, sum_rows

import twoway_sql as tw
from twoway_sql.engines import backend
from twoway_sql.engines.arrays import Texts, from_arrow, to_arrow
from twoway_sql.panel import ids, records

TEXTS = st.text("a\0é\U0010ffff", max_size=12) | st.text(max_size=30)


@given(st.lists(st.lists(TEXTS, min_size=1, max_size=30), min_size=1, max_size=4))
def test_texts_are_numbered_exactly_and_come_back_in_duckdbs_order(batches):
    table, seen, words = numbering.Numbering(), {}, 1
    for batch in batches:
        texts = from_arrow(pa.array(["not read", *batch])[1:])
        words = max(words, numbering.words_for(texts.start))
        found = table(numbering.keys_of_texts(*texts, words))
        assert found.tolist() == [seen.setdefault(text, len(seen)) for text in batch]
    keys, place = numbering.in_order(table.keys)
    ordered = to_arrow({"id": Texts(*numbering.texts_of_keys(keys))})["id"].to_pylist()
    assert [ordered[k] for k in place] == list(seen)
    expected = duckdb.from_arrow(pa.table({"id": list(seen)})).order("id").fetchall()
    assert ordered == [text for (text,) in expected]


@given(st.lists(st.integers(-(2**63), 2**63 - 1) | st.integers(-3, 3), min_size=1))
def test_integers_keep_their_order(values):
    table = numbering.Numbering()
    numbers = table(numbering.keys_of_integers(np.array(values, np.int64)))
    keys, place = numbering.in_order(table.keys)
    assert numbering.integers_of_keys(keys).tolist() == sorted(set(values))
    assert numbering.integers_of_keys(keys[place[numbers]]).tolist() == values


def test_ids_with_equal_hashes_stay_apart():
    """The second word undoes what the first one did to the hash."""

    def mixed(word):
        word = word * numbering._MIX
        word = (word ^ word >> numbering._HALF) * numbering._MIX
        return word ^ word >> numbering._HALF

    first, table = np.arange(1, 50, dtype=np.uint64), numbering.Numbering()
    keys = np.column_stack([first, mixed(first)])
    assert table(np.vstack([keys, keys])).tolist() == [*range(49)] * 2
    assert len(set(table._slots >> numbering._HALF)) == 1


@given(st.integers(0, 999), st.integers(1, 300), st.integers(1, 30), st.floats(0, 1))
def test_the_rows_that_are_left_are_summed_as_pandas_sums_them(seed, count, workers, share):
    rng, threads = np.random.default_rng(seed), Threads(2)
    worker, firm = (
        np.unique(rng.integers(n, size=count), return_inverse=True)[1].astype(np.int32)
        for n in (workers, 6)
    )
    net, weight, bit = rng.normal(size=count), rng.random(count), rng.integers(63, size=count)
    left = rng.random(count) <= share
    order = Order.of(worker, firm, threads)
    order = order.only(left[order.row])
    careers, units = sum_rows(order, threads, net, weight, bit.astype(np.uint8))

    sums = {"rows": 1, "weight": weight, "total": weight * net, "squares": weight * net**2}
    frame = pd.DataFrame({"worker": worker, "firm": firm, "bit": bit, **sums})[left]
    by_worker = frame.groupby("worker")
    assert order.workers.tolist() == list(by_worker.groups)
    assert careers["may_repeat"].tolist() == (by_worker.bit.nunique() < by_worker.size()).tolist()
    matches = frame[by_worker.firm.transform("nunique") > 1].groupby(["worker", "firm"]).sum()
    found = zip(order.workers[units["mover"]], order.firms[units["firm"]], strict=True)
    assert list(found) == list(matches.index)
    for name in sums:
        # Only the order of the terms differs.
        np.testing.assert_allclose(careers[name], by_worker[name].sum(), atol=1e-12)
        np.testing.assert_allclose(units[name], matches[name], atol=1e-12)


@pytest.fixture(scope="module")
def messy():
    """Second jobs, missing values, and text ids of which the longest come last."""
    frame = register(2, workers=500, firms=120, titles=130, mobility=0.12)
    second = frame[::9].assign(firm=frame.firm[::9] // 2, outcome=frame.outcome[::9] - 0.01)
    frame = pd.concat([frame, second, frame[::50].assign(worker=1000 + frame.index[::50])])
    frame = frame.sort_values("worker").reset_index(drop=True)
    frame["worker"] = [f"é{number}" + "x" * (number // 40) for number in frame.worker]
    frame["firm"] = frame.firm.astype(np.int16) - 60
    for start, column in enumerate(["worker", "outcome", "hours"]):
        frame.loc[start::41, column] = None
    return frame


def tables(fit):
    keys = ["worker", "firm", "period", "outcome", "method", "component", "term", "step"]
    frames = {name: fit[name].df() for name in fit.tables}
    return {
        name: frame.sort_values([key for key in keys if key in frame], ignore_index=True)
        for name, frame in frames.items()
    }


def assert_same(found, expected):
    assert (found.tables, found.warnings) == (expected.tables, expected.warnings)
    for (name, ours), theirs in zip(tables(found).items(), tables(expected).values(), strict=True):
        # Sums are made in another order, and the solver stops at 1e-10.
        pd.testing.assert_frame_equal(ours, theirs, rtol=1e-7, atol=1e-9, obj=name)


@pytest.fixture
def numberings(monkeypatch):
    """Whether each attempt to number ids succeeded."""
    outcomes, number_ids = [], ids.number_ids

    def watched(*arguments):
        outcomes.append(bool(found := number_ids(*arguments)))
        return found

    monkeypatch.setattr(ids, "number_ids", watched)
    monkeypatch.setattr(records, "_MOST_THREADS", np.inf)
    return outcomes


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"period": "", "sample": "connected"},
        {"weights": "hours", "min_rows": 1, "stayers": "firm_mean"},
        {"keep": "educ < 3", "min_rows": 3, "std_errors": True},
        {"fixed_effects": ["period"], "controls": ["hours"], "firm_covariates": ["region"]},
        {"fixed_effects": ["title"], "weights": "hours", "cluster": "firm"},
    ],
    ids=str,
)
def test_every_table_is_the_same(messy, monkeypatch, numberings, options):
    expected = tw.akm(messy, draws=16, **options)
    monkeypatch.setattr(records, "NUMBERED_ROWS", 0)
    monkeypatch.setattr(backend, "BATCH_ROWS", 300)
    assert_same(tw.akm(messy, draws=16, **options), expected)
    assert numberings == [True]


@pytest.mark.parametrize("limit", ["_SHARE", "_MOST_WORDS", "_MOST_ROWS"])
def test_ids_that_cannot_be_numbered_are_sorted(messy, monkeypatch, numberings, limit):
    options = {"fixed_effects": ["period"], "draws": 16}
    expected = tw.akm(messy, **options)
    monkeypatch.setattr(records, "NUMBERED_ROWS", 0)
    monkeypatch.setattr(ids, limit, 0)
    assert_same(tw.akm(messy, **options), expected)
    assert numberings == [False]


def test_a_rule_may_leave_no_rows(messy, either_way):
    with pytest.raises(tw.TwowayError, match="No worker has min_rows=9"):
        tw.akm(messy, min_rows=9)


@pytest.fixture(scope="module")
def thinned():
    """Rules take over a third of the rows from all over the table, in each of two steps."""
    frame = tw.simulate(workers=90_000, firms=500)["panel"].df()
    lone = frame.assign(worker=frame.worker + 0.5, firm=-1 - frame.worker)
    frame = pd.concat([frame, lone[lone.worker < 60_000]])
    frame["worker"] = (frame.worker * 2 * 7919 % 180_001).astype(np.int64)
    return pd.concat([frame, frame.assign(outcome=frame.outcome - 1)]).sample(
        frac=1, random_state=0
    )


@pytest.mark.parametrize("threshold", ["1KB", "4MB", "7MB"])
def test_rows_may_move_up_after_any_commit(thinned, monkeypatch, threshold):
    """DuckDB closes the gaps of deleted rows, once this much has been written to its tables."""
    options = {"fixed_effects": ["period"], "draws": 8, "threads": 2}

    def effects(threshold):
        with tw.connect(config={"checkpoint_threshold": threshold}) as con:
            fit = tw.akm(thinned, con=con, **options)
            return fit["worker_effects"].order("worker").df()

    expected = effects("1TB")
    pd.testing.assert_frame_equal(effects(threshold), expected, atol=1e-9)
    monkeypatch.setattr(records, "NUMBERED_ROWS", np.inf)
    pd.testing.assert_frame_equal(effects(threshold), expected, atol=1e-9)


def test_numbering_within_the_users_transaction(messy, con, monkeypatch, numberings):
    expected = tw.akm(messy, draws=8)
    monkeypatch.setattr(records, "NUMBERED_ROWS", 0)
    con.execute("BEGIN")
    assert_same(tw.akm(messy, draws=8, con=con), expected)
    assert numberings == [True]
