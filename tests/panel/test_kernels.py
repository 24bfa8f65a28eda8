"""The graph and solver kernels, against networkx and dense algebra."""

import networkx as nx
import numpy as np
import pytest
from dense import sample_rows
from hypothesis import given, settings
from hypothesis import strategies as st
from panels import from_careers
from twoway_sql.udfs.lanes import LANES, new_block
from twoway_sql.udfs.linalg import laplacian
from twoway_sql.udfs.panel.pruning import find_sets


@settings(max_examples=150)
@given(st.lists(st.lists(st.integers(0, 11), min_size=2, max_size=4), min_size=1, max_size=30))
def test_pruning_equals_networkx(careers):
    careers = [[0, 1], *careers]
    frame = from_careers(careers)
    movers = [sorted(career) for career in careers if len(set(career)) > 1]
    stayers = [firm for career in careers if len(set(career)) == 1 for firm in career]
    rows = np.array([len(career) for career in movers])
    start, firm = np.append(0, np.cumsum(rows)), np.concatenate(movers).astype(np.int32)
    sets = find_sets(start, firm, rows, np.bincount(np.array(stayers, int), minlength=12))
    for subset, leave_out in [(sets.connected, False), (sets.leave_out, True)]:
        try:
            expected = sample_rows(frame, leave_out)
        except ValueError:
            expected = frame[:0]
        if expected.firm.nunique() < 2:
            assert subset.firms.sum() == 1
            continue
        assert set(np.flatnonzero(subset.firms)) == set(expected.firm)
        assert subset.movers.sum() == (expected.groupby("worker").firm.nunique() > 1).sum()


GRAPHS = {
    "pair": nx.path_graph(2),
    "grid": nx.convert_node_labels_to_integers(nx.grid_2d_graph(30, 30)),
    "complete": nx.complete_graph(150),
    "barbell": nx.barbell_graph(40, 500),
    "hubs": nx.barabasi_albert_graph(800, 3, seed=0),
}


@pytest.mark.parametrize("name", GRAPHS)
@pytest.mark.parametrize("orders_of_magnitude", [0, 4])
def test_the_solver_meets_its_tolerance_in_few_iterations(name, orders_of_magnitude, monkeypatch):
    monkeypatch.setattr(laplacian, "MAX_ITERATIONS", 50)
    rng = np.random.default_rng(0)
    nodes = len(GRAPHS[name])
    first, second = np.array(list(GRAPHS[name].edges) * 2).T
    weight = 10 ** rng.uniform(0, orders_of_magnitude, len(first))
    incidence = np.eye(nodes, dtype=np.int8)[first] - np.eye(nodes, dtype=np.int8)[second]
    truth = rng.normal(size=(nodes, LANES)) * [0, 1e-9, 1, 1, 1, 1, 1, 1e9]
    block = new_block(nodes)
    block[:] = incidence.T @ (weight[:, None] * (incidence @ truth))
    solution = laplacian.LaplacianSolver(nodes, first, second, weight).solve(block, 1e-10)
    error, size = (np.sqrt(weight @ (incidence @ x) ** 2) for x in (solution - truth, truth))
    # The stopping rule sees the energy norm through the preconditioner, so up to a small factor.
    assert (error <= 5e-10 * size).all()
