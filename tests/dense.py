"""The AKM estimator, literally: networkx for the sample, and full matrices for the rest."""

import networkx as nx
import numpy as np
import pandas as pd


def sample_rows(frame, leave_out=True):
    """The rows of a clean panel in the connected or the leave-out set."""
    while True:
        graph = nx.Graph(zip(("w" + frame.worker.astype(str)), frame.firm, strict=True))

        def size(nodes, frame=frame):
            firms = frame.firm[frame.firm.isin(nodes)]
            return firms.nunique(), len(firms), -firms.min()

        largest = max(nx.connected_components(graph), key=size)
        frame = frame[frame.firm.isin(largest)]
        if not leave_out:
            return frame
        points = nx.articulation_points(graph.subgraph(largest))
        cuts = [int(node[1:]) for node in points if isinstance(node, str)]
        if not cuts:
            return frame[frame.groupby("worker").firm.transform("size") > 1]
        frame = frame[~frame.worker.isin(cuts)]


def indicators(values):
    return pd.get_dummies(values).to_numpy(float)


def decompose(
    frame,
    controls=(),
    fixed_effects=(),
    weights=None,
    sample="leave_out",
    unit="match",
    weighting="person_year",
    stayers="within_match",
):
    """Returns the estimates by (method, component), and the coefficients."""
    rows = sample_rows(frame, sample == "leave_out").sort_values(["worker", "period"]).copy()
    rows["w"] = rows[weights] if weights else 1.0
    rows["spell"] = (rows.firm != rows.groupby("worker").firm.shift()).groupby(rows.worker).cumsum()
    if weighting == "event":
        last = rows.groupby("worker").spell.transform("max")
        moves = (rows.spell > 1).astype(int) + (rows.spell < last)
        length = rows.groupby(["worker", "spell"]).w.transform("size")
        rows["w"] *= np.where(last == 1, 1, moves / 2) / length

    extra = [indicators(rows[name])[:, 1:] for name in fixed_effects]
    extra = np.hstack([*extra, rows[list(controls)].to_numpy(float)])
    design = np.hstack([extra, indicators(rows.worker), indicators(rows.firm)[:, 1:]])
    root = np.sqrt(rows.w.to_numpy())
    solution = np.linalg.lstsq(design * root[:, None], rows.outcome * root, rcond=None)[0]
    coefficients = solution[: extra.shape[1]]
    rows["y"] = rows.outcome - extra @ coefficients
    rows["y"] -= np.average(rows.y, weights=rows.w)

    key = {"match": "firm", "spell": "spell", "observation": "period"}[unit]
    units = rows.assign(wy=rows.w * rows.y).groupby([rows.worker, rows[key]])
    units = units.agg(i=("worker", "first"), j=("firm", "first"), w=("w", "sum"), wy=("wy", "sum"))
    units = units.reset_index(drop=True)
    w, y, n = units.w.to_numpy(), (units.wy / units.w).to_numpy(), units.w.sum()

    workers, firms = indicators(units.i), indicators(units.j)[:, 1:]
    design = np.hstack([workers, firms])
    estimator = np.linalg.solve(design.T @ (w[:, None] * design), design.T * w)
    alpha, psi = workers @ estimator[: workers.shape[1]], firms @ estimator[workers.shape[1] :]
    leverage, residual = np.diag(alpha + psi), y - (alpha + psi) @ y
    moment = (np.diag(w) - np.outer(w, w) / n) / n
    forms = {
        "var_firm": psi.T @ moment @ psi,
        "cov_worker_firm": alpha.T @ moment @ psi,
        "var_worker": alpha.T @ moment @ alpha,
    }

    pattern = np.ones(len(w)) if weighting == "event" else 1 / w
    variances = {
        "plug_in": 0 * w,
        "homoskedastic": pattern * (w @ residual**2) / (w @ (pattern * (1 - leverage))),
    }
    if sample == "leave_out":
        mover = (units.groupby("i").j.transform("nunique") > 1).to_numpy()
        variance = np.zeros(len(w))
        variance[mover] = (y * residual)[mover] / (1 - leverage[mover])
        for u in np.flatnonzero(~mover):
            if stayers == "firm_mean":
                variance[u] = (
                    pattern[u] * (variance / pattern)[mover & (units.j == units.j[u])].mean()
                )
            else:
                own = rows[rows.worker == units.i[u]]
                squares = own.w @ (own.y - np.average(own.y, weights=own.w)) ** 2
                variance[u] = squares / (len(own) - 1) / w[u]
        variances["leave_out"] = variance

    var_outcome = w @ y**2 / n if weighting == "event" else rows.w @ rows.y**2 / n
    result = {}
    for method, variance in variances.items():
        result[method, "var_outcome"] = var_outcome
        for component, form in forms.items():
            result[method, component] = y @ form @ y - np.diag(form) @ variance
    return result, coefficients
