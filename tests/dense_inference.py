"""Inference for AKM as docs/akm.md states it, with full matrices and no shared code."""

import numpy as np
import pandas as pd
from dense import decompose, indicators, sample_rows
from scipy import integrate, linalg, optimize, special, stats

NORMAL = stats.norm.ppf(0.975)


def weighted_rows(frame, weights=None, weighting="person_year", leave_out=True):
    rows = sample_rows(frame, leave_out).sort_values(["worker", "period"]).reset_index(drop=True)
    rows["w"] = rows[weights] if weights else 1.0
    rows["spell"] = (rows.firm != rows.groupby("worker").firm.shift()).groupby(rows.worker).cumsum()
    if weighting == "event":
        last = rows.groupby("worker").spell.transform("max")
        moves = (rows.spell > 1).astype(int) + (rows.spell < last)
        length = rows.groupby(["worker", "spell"]).w.transform("size")
        rows["w"] *= np.where(last == 1, 1, moves / 2) / length
    return rows


def terms_of(rows, controls, fixed_effects):
    levels = [indicators(rows[name])[:, 1:] for name in fixed_effects]
    return np.hstack([*levels, rows[list(controls)].to_numpy(float)])


def clustered_errors(rows, controls, fixed_effects, cluster):
    """The sandwich of the whole regression, with every effect as a column."""
    terms = terms_of(rows, controls, fixed_effects)
    design = np.hstack([terms, indicators(rows.worker), indicators(rows.firm)[:, 1:]])
    w, y = rows.w.to_numpy(), rows.outcome.to_numpy()
    estimator = np.linalg.solve(design.T @ (w[:, None] * design), design.T * w)
    keys = ["worker", "firm"] if cluster == "match" else [cluster]
    groups = indicators(rows.groupby(keys).ngroup())
    scores = (estimator[: terms.shape[1]] * (y - design @ estimator @ y)) @ groups
    count = groups.shape[1]
    nested = 0 if cluster == "match" else count - 1
    factor = count / (count - 1) * (len(y) - 1) / (len(y) - design.shape[1] + nested)
    return np.sqrt(factor * np.sum(scores**2, axis=1))


class Dense:
    """Every vector has an item for each unit, and every matrix a column."""

    def __init__(self, frame, **options):
        self.options = options = {
            "controls": (), "fixed_effects": (), "weights": None, "unit": "match",
            "weighting": "person_year", "stayers": "within_match", **options,
        }  # fmt: skip
        self.rows = rows = weighted_rows(frame, options["weights"], options["weighting"])
        terms = terms_of(rows, options["controls"], options["fixed_effects"])
        rows["y"] = rows.outcome - terms @ decompose(frame, **options)[1]
        key = {"match": "firm", "spell": "spell", "observation": "period"}[options["unit"]]
        rows["mover"] = rows.groupby("worker").firm.transform("nunique") > 1
        rows["unit"] = rows.groupby([rows.worker, rows[key] * rows.mover]).ngroup()
        units = rows.groupby("unit")
        self.worker, self.firm, self.mover = (
            units[name].first().to_numpy() for name in ("worker", "firm", "mover")
        )
        self.w, self.length = w, _ = units.w.sum().to_numpy(), units.size().to_numpy()
        self.y = np.bincount(rows.unit, rows.w * rows.y) / w
        self.within = np.bincount(rows.unit, rows.w * (rows.y - self.y[rows.unit]) ** 2)

        workers, firms, eye = indicators(self.worker), indicators(self.firm), np.eye(len(w))
        design = np.hstack([workers, firms[:, 1:]])
        estimator = np.linalg.solve(design.T @ (w[:, None] * design), design.T * w)
        self.centring = eye - w / w.sum()
        self.psi = self.centring @ firms[:, 1:] @ estimator[workers.shape[1] :]
        self.alpha = design @ estimator - self.psi
        self.annihilator = eye - design @ estimator
        self.remaining = np.where(self.mover, np.diag(self.annihilator), 0)
        self.same_worker, self.same_firm = workers @ workers.T, firms @ firms.T
        self._variances()

    def _variances(self):
        w, mover, remaining = self.w, self.mover, self.remaining
        squares, freedom = (self.annihilator @ self.y) ** 2, self.length - 1
        self.precision = precision = self.length if self.options["weighting"] == "event" else w

        def of_firm(total, count, counted):
            mean = total.sum() / count.sum() if count.sum() else 0
            size = np.floor(np.log2(self.same_firm @ counted))
            for same in (size[:, None] == size, self.same_firm):
                mean = (same @ total + 10 * mean) / (same @ count + 10)
            return mean

        within = self.within * precision / w
        row = of_firm(within, freedom, w > 0) + 1e-6 * np.mean((precision * squares)[mover])
        seen = np.where(freedom > 0, within / np.maximum(freedom, 1), row) / precision
        self.transitory = (within + 4 * row) / (freedom + 4) / precision
        excess, basis = w * (squares - remaining * seen), w * remaining * row
        lasting = excess.sum() / basis.sum()
        by_worker = indicators(self.worker).T @ (excess - lasting * basis) / basis.sum()
        kept = 0 if self.options["unit"] == "observation" else max(lasting, 0)

        pattern = self.transitory + kept * row
        demeaning = np.eye(len(w)) - self.same_worker * w / (self.same_worker @ w)
        expected = demeaning**2 @ pattern * remaining / np.where(mover, np.diag(demeaning), 1)
        ratio = mover * squares / np.where(mover, expected, 1)
        scale = of_firm(remaining * ratio, remaining, mover)
        self.own = np.where(mover, pattern * ratio, seen + kept * row * scale)
        self.pooled = np.where(mover, pattern * scale, self.transitory + kept * row * scale)
        self.part = ~mover * w / w.sum() * (1 - w / w.sum())
        exposure = self.part @ (row * scale)
        self.bias, self.bias_variance = lasting * exposure, by_worker @ by_worker * exposure**2

    def blended(self, responses):
        def mix(carried):
            return self.pooled + (self.own - self.pooled) / (1 + 10 * self.same_worker @ carried)

        carried = np.zeros(len(self.own))
        for r in responses:
            part = r**2 * self.pooled / (r**2 @ self.pooled)
            carried += part * (r**2 @ mix(part) > r**2 @ self.own)
        return mix(carried)

    def correction(self, loading):
        """The form of Σ loading × leave-out variance, over movers."""
        slope = self.mover * loading / np.where(self.mover, self.remaining, 1)
        form = self.centring.T @ (slope[:, None] * self.annihilator)
        return (form + form.T) / 2

    def interval(self, component):
        w, y, mover, pooled = self.w, self.y, self.mover, self.pooled
        left = self.psi if component == "var_firm" else self.centring @ self.alpha
        right = self.centring @ self.alpha if component == "var_worker" else self.psi
        plug_in = left.T @ (w[:, None] * right) / w.sum()
        plug_in = (plug_in + plug_in.T) / 2
        loading, known, of_stayers = np.diag(plug_in).copy(), 0, 0
        own_rows = component == "var_worker" and self.options["stayers"] == "within_match"
        if own_rows:
            freedom = np.maximum(self.length - 1, 1)
            of_stayers = (~mover * loading) @ (self.within / freedom / w)
            known = 2 * np.sum((self.part * self.transitory) ** 2 / freedom)
        elif component == "var_worker":
            event = self.options["weighting"] == "event"
            relative = np.ones(len(w)) if event else 1 / w
            if event and self.options["unit"] == "observation":
                relative = np.bincount(self.rows.unit, self.rows.w**2) / w**2
            borrowed = self.same_firm @ (~mover * loading * relative) / (self.same_firm @ mover)
            loading += borrowed / relative
        form = plug_in - self.correction(loading)
        estimate = y @ form @ y - of_stayers

        fitted = y - self.annihilator @ y

        def variance_of(form, blended, explained=0):
            trace = pooled @ form**2 @ pooled
            at_outcomes, at_fit = ((2 * form @ values - explained) ** 2 for values in (y, fitted))
            factor = (blended @ at_fit) / (pooled @ at_fit)
            return factor * max(pooled @ at_outcomes - 4 * trace, 0) + 2 * trace + known

        error = np.sqrt(variance_of(form, self.blended([form @ fitted])))
        values, vectors = np.linalg.eigh(plug_in / np.sqrt(np.outer(w, w)))
        order = np.argsort(-abs(values))[:3]
        shares = values[order] ** 2 / np.sum(values**2)
        order = order[: max(1, np.sum(shares >= 0.1))]
        values, directions = values[order], vectors[:, order].T * np.sqrt(w)
        removed = values @ directions**2
        rest = form - directions.T @ (values[:, None] * directions) + self.correction(removed)
        responses = np.vstack([directions, 2 * rest @ y])
        blended = self.blended([*directions, rest @ fitted])
        joint = responses * blended @ responses.T
        cross = np.linalg.solve(joint[:-1, :-1], joint[-1, :-1])
        joint[-1, -1] = cross @ joint[-1, :-1] + variance_of(rest, blended, cross @ directions)
        remainder = y @ rest @ y - of_stayers + (~mover * removed) @ self.own
        low, high = ellipsoid_range(values, np.append(directions @ y, remainder), joint)

        bias, extra = np.nan, 0
        if own_rows and self.options["unit"] != "observation" and not mover.all():
            wider = NORMAL * (np.sqrt(error**2 + self.bias_variance) - error)
            bias, extra = max(self.bias, 0), max(self.bias + wider, 0)
        ends = [estimate - NORMAL * error - extra, estimate + NORMAL * error, low - extra, high]
        return [estimate, error, *ends, *shares, np.max(vectors[:, order[0]] ** 2), bias]

    def firm_effects(self):
        first = np.unique(self.firm, return_index=True)[1]
        effect, variance = self.psi[first] @ self.y, self.psi[first] ** 2 @ self.pooled
        prior = self.interval("var_firm")[0]
        movers = self.rows[self.rows.mover].groupby("firm").worker.nunique()
        shrunk = effect * prior / (prior + variance)
        return np.column_stack([self.firm[first], effect, movers, np.sqrt(variance), shrunk])

    def projection(self, effect, covariates):
        """The estimates, errors and naive errors as columns, and the Wald statistic."""
        rows = self.rows.dropna(subset=covariates)
        terms = np.column_stack([np.ones(len(rows)), rows[covariates]])
        w, effects = rows.w.to_numpy(), (self.psi if effect == "firm" else self.alpha)[rows.unit]
        estimator = np.linalg.solve(terms.T @ (w[:, None] * terms), terms.T * w)
        responses = estimator @ effects
        estimates, errors = responses @ self.y, []
        for response in responses:
            variance = self.blended([response])
            steady = response**2 @ variance
            leave_out = self.y @ self.correction(response**2) @ self.y
            leave_out += (~self.mover * response**2) @ variance
            loading = response**2 * (self.centring @ self.y) * self.mover
            loading /= np.where(self.mover, self.remaining, 1)
            loading -= self.w * (self.same_worker @ loading) / (self.same_worker @ self.w)
            trust = 1 / (1 + loading**2 @ self.pooled / (0.1 * steady) ** 2)
            errors.append(np.sqrt(max(steady + trust * (leave_out - steady), steady / 2)))
        residual = effects @ self.y - terms @ estimates
        naive = np.sqrt(estimator**2 @ residual**2 * len(w) / (len(w) - len(estimates)))
        slopes = responses[1:] * self.blended(responses[1:]) @ responses[1:].T
        scale = np.array(errors[1:]) / np.sqrt(np.diag(slopes))
        wald = estimates[1:] @ np.linalg.solve(slopes * np.outer(scale, scale), estimates[1:])
        return np.column_stack([estimates, errors, naive]), wald

    def network(self):
        movers = self.rows[self.rows.mover].groupby("firm").worker.nunique().to_numpy()
        found = {}
        for name, values in (
            ("movers_per_firm", movers),
            ("leverage", 1 - self.remaining[self.mover]),
        ):
            found[f"{name}_mean"] = values.mean()
            for key, share in {"p10": 10, "median": 50, "p90": 90, "p99": 99}.items():
                found[f"{name}_{key}"] = np.sort(values)[-(-share * len(values) // 100) - 1]
        links = pd.crosstab(self.worker, self.firm, self.w, aggfunc="sum").fillna(0).to_numpy()
        laplacian = np.diag(links.sum(axis=0)) - links.T @ (links / links.sum(axis=1)[:, None])
        scaled = laplacian / np.sqrt(np.outer(np.diag(laplacian), np.diag(laplacian)))
        connectivity = np.linalg.eigvalsh(scaled)[1]
        return found | {"leverage_max": values.max(), "algebraic_connectivity": connectivity}


def critical_value(curvature, count):
    """By integrating over the chi variable, where the product integrates over the normal."""

    def chance(radius):
        outer = radius + 1 / curvature

        def density(chi):
            normal = np.sqrt(outer**2 - chi**2) - 1 / curvature
            scale = 2 ** (count / 2 - 1) * special.gamma(count / 2)
            return chi ** (count - 1) * np.exp(-(chi**2) / 2) / scale * special.erf(normal / 2**0.5)

        top = min(np.sqrt(outer**2 - curvature**-2), 12)
        return integrate.fixed_quad(density, 0, top, n=200)[0] - 0.95

    return optimize.brentq(chance, 1.9, 4, xtol=1e-12)


def ellipsoid_range(values, centre, covariance):
    """The least and the most of Σ value × b² + rest, by searching the ellipsoid's surface."""
    count, root = len(values), np.linalg.cholesky(covariance)
    hessian = 2 * root[:-1].T @ (values[:, None] * root[:-1]) / root[-1, -1]
    gradient = np.append(2 * values * centre[:-1], 1) @ root / root[-1, -1]
    sphere = np.random.default_rng(0).normal(size=(4000, count + 1))
    sphere /= np.linalg.norm(sphere, axis=1)[:, None]

    def extreme(sign, radius):
        points = radius * sphere
        best = points[
            np.argmin(sign * (points @ gradient + (points @ hessian * points).sum(1) / 2))
        ]

        def conditions(x):
            point, multiplier = x[:-1], x[-1]
            return np.append(
                gradient + hessian @ point - multiplier * point, point @ point - radius**2
            )

        start = np.append(best, (gradient + hessian @ best) @ best / radius**2)
        return optimize.root(conditions, start, method="lm", tol=1e-14).x[:-1]

    ends = []
    for sign in (1, -1):
        radius, earlier = critical_value(abs(np.linalg.eigvalsh(hessian)).max(), count), 0
        while abs(radius - earlier) > 1e-8:
            point = extreme(sign, radius)
            normal = gradient + hessian @ point
            tangents = linalg.null_space(normal[None])
            bend = abs(np.linalg.eigvalsh(tangents.T @ hessian @ tangents)).max()
            earlier, radius = radius, critical_value(bend / np.linalg.norm(normal), count)
        point = centre + root @ point
        ends.append(values @ point[:-1] ** 2 + point[-1])
    return ends
