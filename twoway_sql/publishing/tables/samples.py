"""What a table says of each fit, or of each of its subsamples."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ...engines.gateway import Gateway
from ...results.snapshot import Snapshot

Components = Mapping[str, Mapping[str, Any]]


@dataclass(frozen=True)
class Sample:
    """methods: each one's rows of the decomposition, by component.

    explained: the R² of the whole model, and that of the outcome net of controls.
    """

    fit: str
    subsample: str | None
    title: str
    methods: Mapping[str, Components]
    sizes: Mapping[str, Any]
    options: Mapping[str, Any]
    explained: tuple[float | None, float | None]

    @property
    def has_controls(self) -> bool:
        return _has_controls(self.options)


def samples_of(snapshot: Snapshot, gateway: Gateway | None) -> list[Sample]:
    """Without a gateway, the fit is no longer stored."""
    record = snapshot.stored.record
    options = json.loads(record["options"])
    found: dict[str | None, dict[str, dict[str, Any]]] = {}
    for row in snapshot.rows("decomposition"):
        methods = found.setdefault(row.get("subsample"), {})
        methods.setdefault(row["method"], {})[row["component"]] = row
    sizes = snapshot.sizes()
    from_rows = _explained_in_rows(snapshot, gateway) if _has_controls(options) else {}
    samples = []
    for subsample, methods in found.items():
        net = _explained(methods)
        explained = (from_rows.get(subsample), net) if _has_controls(options) else (net, net)
        size = sizes.get(subsample, {})
        title = snapshot.labels.title(subsample or "")
        samples.append(Sample(record["fit"], subsample, title, methods, size, options, explained))
    return samples


def _has_controls(options: Mapping[str, Any]) -> bool:
    return bool(options.get("controls") or options.get("fixed_effects"))


def _explained(methods: Mapping[str, Components]) -> float | None:
    """A fit's first method is its own fitted values. Later ones correct it."""
    rest = next(iter(methods.values())).get("var_residual", {}).get("share")
    return None if rest is None else 1 - rest


def _explained_in_rows(snapshot: Snapshot, gateway: Gateway | None) -> dict[str | None, float]:
    """The decomposition is of the outcome net of controls, so only the rows can tell."""
    tables = snapshot.stored.tables
    if gateway is None or "residuals" not in tables:
        return {}
    step = "explained_by_subsample" if "subsamples" in tables else "explained"
    rows = gateway.run(f"publishing/tables.{step}", **tables)
    return {label and snapshot.labels.subsample(label): value for label, value in rows}
