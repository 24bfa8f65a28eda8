"""The ways in which rows reach the kernels of controls all give the same fit."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from registers import register
from twoway_sql.udfs.jit import Threads
from twoway_sql.udfs.panel import careers, products, sparse_products
from twoway_sql.udfs.panel.arranging import Lookup, sort_careers
from twoway_sql.udfs.panel.products import sum_products, symmetric
from twoway_sql.udfs.panel.rows import Blocks, Rows

import twoway_sql as tw
from twoway_sql.engines import backend
from twoway_sql.panel import controls

TERMS = {"fixed_effects": ["educ#period", "title"], "controls": ["i.educ#(age - 40)^2", "hours"]}
TABLES = {
    "decomposition": "method, component",
    "full_decomposition": "method, component",
    "coefficients": "term",
    "worker_effects": "worker",
    "observations": "worker, period",
}


def numbers(frame, **options):
    fit = tw.akm(frame, leverages="exact", **TERMS, **options)
    tables = [fit[name].order(key).df().select_dtypes("float") for name, key in TABLES.items()]
    return np.concatenate([table.to_numpy().ravel() for table in tables])


@pytest.mark.parametrize("options", [{}, {"weights": "hours", "cluster": "match"}])
@pytest.mark.parametrize("way", ["two passes", "equal hashes", "small batches", "shuffled"])
def test_each_way_gives_the_same_tables(either_way, monkeypatch, way, options):
    frame = register(1, titles=8)
    frame = frame.assign(worker="w" + frame.worker.astype(str), firm="f" + frame.firm.astype(str))
    expected = numbers(frame, **options)
    if way == "two passes":
        monkeypatch.setattr(controls, "_SPARE", 0)
    elif way == "equal hashes":
        monkeypatch.setattr(Lookup, "of", lambda hashes: None)
    elif way == "small batches":
        monkeypatch.setattr(backend, "BATCH_ROWS", 97)
        monkeypatch.setattr(careers, "_TASK_ROWS", 97)
    else:
        frame = frame.sample(frac=1, random_state=0)
    # Only the order of sums differs, and the solver stops at 1e-10.
    np.testing.assert_allclose(numbers(frame, **options), expected, atol=1e-9)


@pytest.mark.parametrize("threads", [1, 2])
def test_many_columns_are_solved_in_parts_to_the_same_coefficients(monkeypatch, threads):
    def coefficients():
        fit = tw.akm(register(1, workers=900, titles=60), threads=threads, **TERMS)
        return fit["coefficients"].order("term").df().iloc[:, 1:].to_numpy()

    expected = coefficients()
    monkeypatch.setattr(products, "_FEW", 0)
    found = coefficients()
    # Those solves stop at 1e-6. Coefficients have the square of that, and their errors not.
    np.testing.assert_allclose(found[:, 0], expected[:, 0], atol=1e-10)
    np.testing.assert_allclose(found[:, 1], expected[:, 1], rtol=1e-5)


@given(st.lists(st.integers(0, 2**64 - 1) | st.integers(0, 9), min_size=1, max_size=40))
def test_a_lookup_numbers_distinct_hashes_and_refuses_others(values):
    hashes = np.array(values, np.uint64)
    lookup = Lookup.of(hashes)
    assert (lookup is None) == (len(set(values)) < len(values))
    if lookup:
        absent = min(set(range(50)) - set(values))
        found = lookup(np.array([*values[::-1], absent], np.uint64))
        assert found.tolist() == [*range(len(values))[::-1], -1]


def random_rows(seed, lengths, widths):
    rng, start = np.random.default_rng(seed), np.append(0, np.cumsum(lengths))
    count = start[-1]
    level = np.array([rng.integers(width, size=count) for width in widths], np.int32)
    value = np.array([rng.normal(size=count), np.arange(count)])
    return Rows(start, rng.integers(4, size=count, dtype=np.int32), rng.random(count), level, value)


@given(st.integers(0, 99), st.lists(st.integers(1, 200), min_size=1, max_size=5))
def test_careers_are_sorted_as_numpy_sorts_them(seed, lengths):
    rows = random_rows(seed, lengths, [3, 2])
    worker = np.repeat(np.arange(len(lengths)), lengths)
    order = np.lexsort((rows.value[0], *rows.level, rows.firm, worker))
    expected = [field[..., order] for field in rows[1:]]
    sort_careers(rows)
    for found, field in zip(rows[1:], expected, strict=True):
        np.testing.assert_array_equal(found, field)


@pytest.mark.parametrize("widths", [(3, 5), (60, 5), (60, 70)])
def test_sparse_products_are_the_dense_ones(widths):
    pieces = [random_rows(seed, [1, 4, 6] * 20, widths) for seed in range(5)]
    first = np.cumsum([0, *widths, widths[0], 1])
    blocks, threads = Blocks(first, np.array([0, 1, 0, -1]), np.array([-1, -1, 0, 1])), Threads(2)
    dense = sum_products(pieces, blocks, 4, threads)
    found = sparse_products.sparse_sums(pieces, blocks, 4, threads)
    within = symmetric(dense.gram - dense.between)
    expected = symmetric(dense.gram), within, dense.by_firm
    for matrix, other in zip(found, expected, strict=False):
        np.testing.assert_allclose(matrix.toarray(), other, rtol=1e-10, atol=1e-8)
    np.testing.assert_allclose(found.totals, dense.sums[:-1])
