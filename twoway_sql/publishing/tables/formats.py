"""A layout as LaTeX, Markdown, HTML, plain text or a workbook. Users' text stays text in each."""

import textwrap
from collections.abc import Callable, Sequence
from html import escape
from itertools import groupby
from pathlib import Path

from ...results import markup
from ...results.summary import grid
from .layout import Cell, Layout


def _spans(layout: Layout, row: int) -> list[tuple[str, int]]:
    """Each heading, with the number of columns under it."""
    if row == len(layout.headers) - 1:
        return [(text, 1) for text in layout.headers[row]]
    return [(text, len(list(same))) for text, same in groupby(layout.headers[row])]


def _note(layout: Layout) -> str:
    return " ".join(["Notes:", *layout.notes]) if layout.notes else ""


def _texts(line: Sequence[Cell]) -> list[str]:
    return [markup.one_line(cell.text) for cell in line]


def latex(layout: Layout) -> str:
    """For the package booktabs. The user's own table environment gives caption and label."""
    sides = "l" * layout.labels + "r" * (layout.width - layout.labels)
    lines = [rf"\begin{{tabular}}{{{sides}}}", r"\toprule"]
    for row in range(len(layout.headers)):
        cells, rules, first = [], [], 1
        for text, span in _spans(layout, row):
            text = markup.latex_text(text)
            cells.append(rf"\multicolumn{{{span}}}{{c}}{{{text}}}" if span > 1 else text)
            rules += [rf"\cmidrule(lr){{{first}-{first + span - 1}}}"] * bool(text)
            first += span
        lines.append(" & ".join(cells) + r" \\")
        lines += [" ".join(rules)] * (row < len(layout.headers) - 1)
    for place, block in enumerate(layout.blocks):
        lines.append(r"\midrule" if block.ruled or not place else r"\addlinespace")
        if block.title:
            title = markup.latex_text(block.title)
            lines.append(rf"\multicolumn{{{layout.width}}}{{l}}{{\textit{{{title}}}}} \\")
        lines += [markup.latex_line(_texts(line), layout.labels) for line in block.lines]
    lines += [r"\bottomrule", r"\end{tabular}"]
    if note := _note(layout):
        lines += [r"\par\smallskip", r"\begin{minipage}{\linewidth}\footnotesize"]
        lines += [markup.latex_text(note), r"\end{minipage}"]
    return "\n".join([*lines, ""])


def markdown(layout: Layout) -> str:
    """Markdown has one row of headings, and no spans."""
    header = [", ".join(filter(None, texts)) for texts in zip(*layout.headers, strict=True)]
    lines = markup.markdown(markup.Grid(header, [], layout.labels)).splitlines()
    for block in layout.blocks:
        if block.title:
            lines.append(f"| *{markup.markdown_text(block.title)}* |" + " |" * (layout.width - 1))
        lines += [markup.markdown_line(_texts(line)) for line in block.lines]
    note = _note(layout)
    return "\n".join([*lines, *["", markup.markdown_text(note)] * bool(note), ""])


def html(layout: Layout) -> str:
    def cell(tag: str, text: str, style: str, span: int = 1) -> str:
        colspan = f' colspan="{span}"' * (span > 1)
        return f'<{tag}{colspan} style="padding:.1em .6em;{style}">{escape(text)}</{tag}>'

    def side(place: int) -> str:
        return f"text-align:{'left' if place < layout.labels else 'right'}"

    lines = ['<table style="border-collapse:collapse;border-top:2px solid">', "<thead>"]
    for row in range(len(layout.headers)):
        cells = [
            cell("th", text, "text-align:center" if span > 1 else side(place), span)
            for place, (text, span) in enumerate(_spans(layout, row))
        ]
        lines.append(f"<tr>{''.join(cells)}</tr>")
    lines.append("</thead>")
    for place, block in enumerate(layout.blocks):
        lines.append(
            '<tbody style="border-top:1px solid">' if block.ruled or not place else "<tbody>"
        )
        if block.title:
            lines.append(f"<tr>{cell('td', block.title, 'font-style:italic', layout.width)}</tr>")
        for line in block.lines:
            cells = [cell("td", text, side(i)) for i, text in enumerate(_texts(line))]
            lines.append(f"<tr>{''.join(cells)}</tr>")
        lines.append("</tbody>")
    note = cell("td", _note(layout), "font-size:smaller;max-width:30em", layout.width)
    lines += [f'<tfoot style="border-top:2px solid"><tr>{note}</tr></tfoot>', "</table>", ""]
    # Without a declared encoding, a browser would misread a saved file.
    return "\n".join(lines).encode("ascii", "xmlcharrefreplace").decode()


def text(layout: Layout) -> str:
    headers = [list(map(markup.one_line, row)) for row in layout.headers]
    cells = [_texts(line) for block in layout.blocks for line in block.lines]
    aligned = grid([*headers, *cells], layout.labels).split("\n")
    width, rest = max(map(len, aligned)), iter(aligned)
    lines = ["=" * width, *(next(rest) for _ in headers)]
    for place, block in enumerate(layout.blocks):
        lines.append("-" * width if block.ruled or not place else "")
        lines += [markup.one_line(block.title)] * bool(block.title)
        lines += [next(rest) for _ in block.lines]
    notes = textwrap.wrap(_note(layout), max(width, 60), break_on_hyphens=False)
    return "\n".join([*lines, "=" * width, *notes, ""])


def write_workbook(layout: Layout, path: Path) -> None:
    """Numbers keep all their digits, and are shown as in the other formats."""
    from ...results.saving.workbook import workbook, write_text

    lines: list[tuple[Sequence[Cell], dict[str, int]]] = [
        (list(map(Cell, header)), {"bold": 1}) for header in layout.headers
    ]
    for place, block in enumerate(layout.blocks):
        title = [Cell(block.title), *[Cell()] * (layout.width - 1)]
        own: list[tuple[Sequence[Cell], dict[str, int]]] = [(line, {}) for line in block.lines]
        own[:0] = [(title, {"italic": 1})] * bool(block.title)
        lines += [(own[0][0], own[0][1] | {"top": int(block.ruled or not place)}), *own[1:]]
    lines += [([Cell(note)], {"top": int(not i)}) for i, note in enumerate(layout.notes)]
    with workbook(path) as book:
        sheet = book.add_worksheet()
        sheet.hide_gridlines(2)
        sheet.set_column(0, layout.width - 1, 16)
        sheet.set_column(0, 0, 34)
        for row, (cells, look) in enumerate(lines):
            for column, cell in enumerate(cells):
                side = "left" if column < layout.labels else "right"
                style = book.add_format({**look, "align": side, "num_format": cell.pattern})
                if cell.value is None:
                    write_text(sheet, row, column, cell.text, style)
                else:
                    sheet.write_number(row, column, cell.value, style)


AS_TEXT: dict[str, Callable[[Layout], str]] = {
    "latex": latex,
    "markdown": markdown,
    "html": html,
    "text": text,
}
