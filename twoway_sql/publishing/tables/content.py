"""The rows, columns and notes of a table of decompositions."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from ...errors import TwowayError
from ...results.markup import COMPONENTS, METHODS, chosen_methods, main_method, method_note
from . import layout
from .layout import Block, Cell, Layout
from .samples import Components, Sample

MOST_COLUMNS = 60

_SIZES = {"rows": "Observations", "workers": "Workers", "firms": "Firms", "movers": "Movers"}
# Options that change what is estimated. They get a row if any fit sets them.
_CHOICES = {"weights": "Weights", "keep": "Sample", "top_code": "Top code"}


class Column(NamedTuple):
    """Its method is None where each method has a panel of its own."""

    sample: Sample
    method: str | None


def columns_of(samples: Sequence[Sample], methods: Sequence[str]) -> list[Column]:
    """By default one sample shows all its methods, and several show the main one of each."""
    chosen_methods(methods, (method for sample in samples for method in sample.methods))
    columns = []
    for sample in samples:
        default = list(sample.methods) if len(samples) == 1 else [main_method(sample.methods)]
        own = [method for method in methods or default if method in sample.methods]
        if not own:
            raise TwowayError(
                f"The fit {sample.fit!r} has none of the chosen methods. Add one of "
                f"{', '.join(sample.methods)} to methods, or leave the fit out."
            )
        columns += [Column(sample, method) for method in own]
    if min(len(samples), len(methods)) > 1 and len(columns) == len(samples) * len(methods):
        columns = [Column(sample, None) for sample in samples]
    if len(columns) > MOST_COLUMNS:
        raise TwowayError(
            f"The table would have {len(columns):,} columns, and the limit is {MOST_COLUMNS}. "
            "Choose fewer fits, or write the table decomposition with save or --output."
        )
    return columns


class Content:
    """`names` gives the user's name for a fit, subsample, method, component or variable."""

    def __init__(self, columns: Sequence[Column], digits: int, names: Mapping[str, str]) -> None:
        self._columns, self._digits, self._names = columns, digits, names
        self._samples = [column.sample for column in columns]

    def layout(self, titles: Sequence[str], methods: Sequence[str]) -> Layout:
        """`titles` has one for each column."""
        own = [column.method for column in self._columns if column.method]
        headers = [["", *titles]] if any(titles) else []
        if len(set(own)) > 1 or not headers:
            headers.append(["", *map(self._method, own)])
        blocks = []
        if own:
            blocks += self._estimates("", [c.sample.methods[c.method or ""] for c in self._columns])
        for letter, method in zip("ABCDEFGHIJKLM", [] if own else methods, strict=False):
            title = f"Panel {letter}. {self._method(method)}"
            blocks += self._estimates(title, [sample.methods[method] for sample in self._samples])
        blocks += [Block("", self._specification(), True), Block("", self._sizes(), True)]
        blocks = [block for block in blocks if block.lines]
        return Layout(headers, blocks, self._notes(list(dict.fromkeys(own or methods)), blocks))

    def _method(self, method: str) -> str:
        return self._names.get(method, METHODS.get(method, method))

    def _line(self, title: str, cells: Sequence[Cell]) -> list[list[Cell]]:
        """A row with nothing in it is left out."""
        shown = any(cell.text for cell in cells)
        return [[Cell(self._names.get(title, title)), *cells]] * shown

    def _estimates(self, title: str, columns: Sequence[Components]) -> list[Block]:
        order = {name: place for place, name in enumerate(COMPONENTS)}
        components = sorted(
            dict.fromkeys(name for column in columns for name in column),
            key=lambda name: order.get(name, len(order)),
        )
        estimates, shares = [], []
        for name in components:
            rows = [column.get(name, {}) for column in columns]
            label = self._names.get(name, COMPONENTS.get(name, name))
            values = [layout.fixed(row.get("estimate"), self._digits) for row in rows]
            errors = [layout.error(row.get("std_error"), self._digits) for row in rows]
            estimates += self._line(label, values) + self._line("", errors)
            if name != "var_outcome":
                twice = "2 " * name.startswith("cov_")
                shares += self._line(twice + label, [layout.share(r.get("share")) for r in rows])
        total = self._names.get("var_outcome", COMPONENTS["var_outcome"])
        return [Block(title, estimates, bool(title)), Block(f"Shares of {total}", shares)]

    def _of_options(self, title: str, show: Callable[[Mapping[str, Any]], str]) -> list[list[Cell]]:
        return self._line(title, [Cell(show(sample.options)) for sample in self._samples])

    def _specification(self) -> list[list[Cell]]:
        lines = []
        outcomes = [sample.options.get("outcome") or "" for sample in self._samples]
        if len(set(outcomes) - {""}) > 1:
            lines += self._line("Outcome", [Cell(self._names.get(text, text)) for text in outcomes])
        for option, title in (("controls", "Control: {}"), ("fixed_effects", "Fixed effects: {}")):
            lists = [sample.options.get(option) or [] for sample in self._samples]
            for term in dict.fromkeys(term for own in lists for term in own):
                cells = [Cell("Yes" if term in own else "No") for own in lists]
                lines += self._line(title.format(self._names.get(term, term)), cells)
        if not any(sample.has_controls for sample in self._samples):
            lines += self._line("Controls", [Cell("No")] * len(self._samples))
        for option, title in _CHOICES.items():
            values = [sample.options.get(option) for sample in self._samples]
            texts = ["" if value is None else str(value) for value in values]
            lines += self._line(title, [Cell(self._names.get(text, text)) for text in texts])
        return lines

    def _sizes(self) -> list[list[Cell]]:
        lines = []
        for name, title in _SIZES.items():
            lines += self._line(title, [layout.count(s.sizes.get(name)) for s in self._samples])
        with_controls = any(sample.has_controls for sample in self._samples)
        for place, title in enumerate(["R²", "R², net of controls"][: 1 + with_controls]):
            # A method without a residual, such as random effects, fits no single row.
            values = [
                sample.explained[place]
                if method is None or "var_residual" in sample.methods[method]
                else None
                for sample, method in self._columns
            ]
            lines += self._line(title, [layout.fixed(v, min(self._digits, 3)) for v in values])
        return lines

    def _notes(self, methods: Sequence[str], blocks: Sequence[Block]) -> list[str]:
        notes = [method_note(method, self._method(method)) for method in methods]
        outcomes = {sample.options.get("outcome") for sample in self._samples}
        if len(outcomes) == 1 and outcomes - {None, "outcome"}:
            (outcome,) = map(str, outcomes)
            notes.insert(0, f"The outcome is {self._names.get(outcome, outcome)}.")
        if any(sample.has_controls for sample in self._samples):
            notes.append("Components are of the outcome net of any controls and fixed effects.")
        cells = [cell for block in blocks for line in block.lines for cell in line]
        if any(cell.pattern.startswith("(") for cell in cells):
            notes.append("Standard errors are in parentheses.")
        return notes
