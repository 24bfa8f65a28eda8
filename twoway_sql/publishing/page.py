"""The report's HTML. It knows no estimator: tables and figures come from what each fit has."""

import base64
import io
import json
from collections.abc import Sequence
from html import escape

from matplotlib.figure import Figure

from ..engines.gateway import Gateway
from ..results import markup
from ..results.display import drawings
from ..results.figures.canvas import canvas, plot
from ..results.figures.decomposition import compare
from ..results.snapshot import Snapshot, grid_of
from ..results.summary import number
from ..version import __version__
from .redaction import shareable

# Marks a page as ours to replace, so it must never change.
OPENING = '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
OPENING += '<meta name="generator" content="twoway_sql">\n'

_MOST_ROWS = 300
_COMPARED = ("var_outcome", "var_worker", "var_firm", "cov_worker_firm", "corr_worker_firm")
# Even if some text got through as markup, the browser would run and fetch nothing.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c1c1c; background: white;
       max-width: 62rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word }
h2 { margin: 3rem 0 .2rem; padding-top: 1rem; border-top: 1px solid #ccc }
a { color: #005a8f }
nav a { margin-right: 1rem }
.table { overflow: auto; margin: 1.4rem 0 }
.long { max-height: 40rem }
[style$=right] { white-space: nowrap }
table { border-collapse: collapse; font-size: .85rem; font-variant-numeric: tabular-nums }
caption { text-align: left; font-weight: 600; padding-bottom: .3rem; white-space: nowrap }
th, td { padding: .15rem .55rem }
thead { border-top: 1.5px solid; border-bottom: 1px solid }
tbody { border-bottom: 1.5px solid }
tbody tr:nth-child(even) { background: #f6f6f6 }
.figures { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(28rem, 100%), 1fr));
           gap: 1.5rem 2rem; margin: 1.5rem 0 }
figure { margin: 0; max-width: 42rem; break-inside: avoid }
img { width: 100% }
figcaption, .note { color: #555; font-size: .85rem }
.warning { border-left: 4px solid #e69f00; background: #fdf6e7; padding: .4rem .8rem }
summary { cursor: pointer; margin: .3rem 0 }
@media print { .long { max-height: none } }
"""


def page(gateway: Gateway, snapshots: Sequence[Snapshot]) -> str:
    links = [
        f'<a href="#fit-{i}">{escape(snapshot.stored.record["fit"])}</a>'
        for i, snapshot in enumerate(snapshots, 1)
    ]
    parts = [
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>Worker and firm effects</title>\n<style>{_STYLE}</style>\n</head>\n<body>",
        "<h1>Worker and firm effects</h1>",
        f"<nav>{' '.join(links)}</nav>",
        _overview(snapshots),
        *_comparison(snapshots),
        *(_section(gateway, snapshot, i) for i, snapshot in enumerate(snapshots, 1)),
        f'<p class="note">Written by twoway_sql {escape(__version__)}.</p>\n</body>\n</html>\n',
    ]
    return OPENING + "\n".join(parts)


def _overview(snapshots: Sequence[Snapshot]) -> str:
    """A fit with subsamples has no one size, so each of them gets a line."""
    sizes, lines = ("rows", "workers", "firms", "movers"), []
    for snapshot in sorted(snapshots, key=lambda snapshot: "subsamples" in snapshot.stored.tables):
        record = shareable(snapshot.stored.record)
        for subsample, counts in (snapshot.sizes() or {None: record}).items():
            texts = [_label(snapshot, subsample), record["function"], number(record["source"])]
            warnings = str(len(markup.cautions(record)))
            lines.append([*texts, *(number(counts[size]) for size in sizes), warnings])
    header = ["Fit", "Function", "Source", *map(str.capitalize, sizes), "Warnings"]
    return _table(markup.Grid(header, lines, 3), "Fits")


def _label(snapshot: Snapshot, subsample: str | None) -> str:
    part = "" if subsample is None else f": {snapshot.labels.title(subsample)}"
    return snapshot.stored.record["fit"] + part


def _comparison(snapshots: Sequence[Snapshot]) -> list[str]:
    """A line for each fit, subsample and method, and a figure of each one's main method."""
    lines, shares = [], {}
    # Long lists are cut, so one fit's many subsamples must not come before the other fits.
    for snapshot in sorted(snapshots, key=lambda snapshot: "subsamples" in snapshot.stored.tables):
        found: dict[str, dict[str, dict]] = {}
        for row in snapshot.rows("decomposition"):
            methods = found.setdefault(_label(snapshot, row.get("subsample")), {})
            methods.setdefault(row["method"], {})[row["component"]] = row
        for label, methods in found.items():
            for method, rows in methods.items():
                cells = [_cell(rows.get(component, {})) for component in _COMPARED]
                lines.append([label, name := markup.METHODS.get(method, method), *cells])
                if method == markup.main_method(methods):
                    own = {component: row["share"] for component, row in rows.items()}
                    shares[f"{label} ({name if name[:3].isupper() else name.lower()})"] = own
    if not lines:
        return []
    header = ["Fit", "Method", *(markup.COMPONENTS[component] for component in _COMPARED)]
    parts = [_table(markup.Grid(header, lines, 2), "Decompositions, with shares in parentheses")]
    parts.append(f'<p class="note">{escape(markup.SHARE_NOTE)}</p>')
    if len(shares) > 1:
        with canvas() as picture:
            compare(picture.add_subplot(), shares)
        parts.append(_figure(picture, "Variance shares of each fit, by the method named."))
    return parts


def _cell(row: dict) -> str:
    share = markup.percent(row.get("share"))
    shown = share and row["component"] != "var_outcome"
    return markup.estimate(row.get("estimate")) + (f" ({share})" if shown else "")


def _section(gateway: Gateway, snapshot: Snapshot, position: int) -> str:
    stored, record = snapshot.stored, shareable(snapshot.stored.record)
    made = f"{record['function']}, {record['created']:%Y-%m-%d %H:%M} UTC"
    parts = [f'<h2 id="fit-{position}">{escape(record["fit"])}</h2>']
    parts.append(f'<p class="note">{escape(made)}, twoway_sql {escape(record["version"])}</p>')
    cautions = map(snapshot.labels.warning, markup.cautions(record))
    parts += [f'<p class="warning">{escape(text)}</p>' for text in cautions]
    parts += [f'<p class="note">{escape(text)}</p>' for text in snapshot.notes()]

    grids = {name: grid_of(snapshot, name) for name in stored.tables if snapshot.rows(name)}
    for name in list(grids)[:1]:
        parts.append(_table(grids.pop(name), markup.title(name)))
    figures = [
        _figure(plot(gateway, stored, {name: drawing}, name, None), drawing.caption)
        for name, drawing in drawings(stored).items()
    ]
    parts.append(f'<div class="figures">{"".join(figures)}</div>')
    options = [
        [name, json.dumps(value, ensure_ascii=False)]
        for name, value in json.loads(record["options"]).items()
    ]
    grids["options"] = markup.Grid(["option", "value"], options, 2)
    parts += [
        f"<details><summary>{escape(markup.title(name))}</summary>{_table(grid, '')}</details>"
        for name, grid in grids.items()
    ]
    return "<section>" + "\n".join(parts) + "</section>"


def _table(grid: markup.Grid, caption: str) -> str:
    kind = "table long" if len(grid.lines) > 40 else "table"
    return f'<div class="{kind}">{markup.html(grid, caption, _MOST_ROWS)}</div>'


def _figure(picture: Figure, caption: str) -> str:
    """An SVG that is shown as an image can run no script, and its ids meet no other's."""
    buffer = io.BytesIO()
    picture.savefig(buffer, format="svg", metadata={"Date": None})
    source = "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()
    text = escape(caption)
    return f'<figure><img alt="{text}" src="{source}"><figcaption>{text}</figcaption></figure>'
