"""From the terms of `controls` and `fixed_effects` to the columns that kernels sum.

Levels are numbered. Numbers are centred and, where they are nearly collinear, replaced by what
each adds to the earlier ones, so that no digits are lost in their cross-products.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from ..jobs.job import Job
from ..sql import Sql, identifier, joined, literal, render
from ..udfs.jit import Floats, Mask
from ..udfs.linalg.regression import factor_independent
from ..udfs.panel import controls
from ..udfs.panel.products import symmetric
from ..udfs.panel.rows import Blocks
from .fields import Term
from .panel import Panel

# Numbers are made orthogonal until each keeps this part of its variance beside the earlier ones.
_DISTINCT = 1e-3


class Grouping(NamedTuple):
    """The table of the levels of some fields, and their number."""

    factors: tuple[str, ...]
    levels: Sql
    width: int


class Numbers(NamedTuple):
    """Fields, their means, and what is summed for them: (fields - means) @ mix.

    mix: upper triangular.
    repeated: the field repeats earlier ones, and zeros are summed for it.
    far: zero lies well outside its range.
    """

    fields: list[str]
    means: Floats
    mix: Floats
    repeated: Mask
    far: Mask

    def columns(self) -> list[Sql]:
        gaps = [
            f"({identifier(f)} - {literal(m)})"
            for f, m in zip(self.fields, self.means, strict=True)
        ]
        sums = [
            " + ".join(f"{literal(c)} * {gap}" for c, gap in zip(column, gaps, strict=True) if c)
            for column in self.mix.T
        ]
        return [
            literal(0.0) if repeated else Sql(f"({text})")
            for text, repeated in zip(sums, self.repeated, strict=True)
        ]


@dataclass(frozen=True)
class Specification:
    """The first blocks are the terms', in order. After them come indicators that slopes need.

    values: the SQL of each number of the blocks, and last that of the outcome.
    """

    terms: Sequence[Term]
    groupings: Sequence[Grouping]
    numbers: dict[tuple[str, ...], Numbers]
    blocks: Blocks
    values: Sequence[Sql]

    def width(self, place: int) -> int:
        return int(self.blocks.first[place + 1] - self.blocks.first[place])

    def grouping(self, place: int) -> Grouping | None:
        number = self.blocks.grouping[place]
        return None if number < 0 else self.groupings[number]

    def indicators(self, place: int) -> int:
        """The block of the indicators of a slope's grouping."""
        same = (self.blocks.grouping == self.blocks.grouping[place]) & (self.blocks.number < 0)
        return int(same.argmax())

    def has_intercepts(self, place: int) -> bool:
        """Whether a fixed effect lets each level of a slope's grouping have its own mean."""
        factors = set(self.terms[place].factors)
        return not factors or any(not t.number and factors <= set(t.factors) for t in self.terms)

    def siblings(self, place: int) -> list[int]:
        """The terms that are numbers of the same grouping, this one included."""
        factors = self.terms[place].factors
        return [i for i, term in enumerate(self.terms) if term.number and term.factors == factors]

    def in_blocks(self, chosen: list[int]) -> tuple[Blocks, list[controls.Term]]:
        """The blocks that some terms need, and each term as combinations of their columns."""
        slopes = [i for i in chosen if self.terms[i].number and self.terms[i].factors]
        needed = sorted({*chosen, *map(self.indicators, slopes)})
        blocks = self.blocks.only(needed)

        def block(place: int) -> Floats:
            first = blocks.first[needed.index(place)]
            return np.eye(blocks.columns, self.width(place), -int(first))

        terms = []
        for place in chosen:
            term = self.terms[place]
            if not term.number:
                # The first level is the reference.
                terms.append(controls.Term(block(place)[:, 1:], block(place)[:, 1:]))
                continue
            numbers, siblings = self.numbers[term.factors], self.siblings(place)
            k = siblings.index(place)
            parts = np.linalg.inv(numbers.mix)[:, k] * ~numbers.repeated
            whole = np.sum([part * block(i) for part, i in zip(parts, siblings, strict=True)], 0)
            shift = block(self.indicators(place)) if term.factors else None
            if shift is not None:
                whole = whole + numbers.means[k] * shift
            earlier = [chosen.index(i) for i in siblings[:k]]
            terms.append(controls.Term(whole, parts[k] * block(place), shift, earlier))
        return blocks, terms

    def joins(self) -> Sql:
        """What gives each row of `record` its `level_0` and so on."""
        clauses = [
            render(
                "panel/controls.join_levels",
                g,
                alias=identifier(f"levels_{i}"),
                level=identifier(f"level_{i}"),
                factors=joined(map(identifier, g.factors)),
            )
            for i, g in enumerate(self.groupings)
        ]
        return joined(clauses, "\n")

    def levels(self) -> list[Sql]:
        return [identifier(f"level_{i}") for i in range(len(self.groupings))]

    def labels(self, job: Job, place: int) -> list[str]:
        """What `coefficients` calls each column of a term."""
        term, grouping = self.terms[place], self.grouping(place)
        if grouping is None:
            return [term.text]
        names = job.gateway.run("panel/controls.level_names", grouping, texts=level_texts(grouping))
        return [
            "#".join(
                [
                    *(f"{n}={v}" for n, v in zip(term.names, values, strict=False)),
                    *term.names[len(values) :],
                ]
            )
            for values in names[0 if term.number else 1 :]
        ]


def level_texts(grouping: Grouping) -> Sql:
    return joined(render("panel/controls.text", value=identifier(f)) for f in grouping.factors)


def specify(job: Job, panel: Panel) -> Specification:
    gateway, terms, groupings = job.gateway, panel.terms, []
    keys = list(dict.fromkeys(term.factors for term in terms if term.factors))
    for factors in keys:
        levels = gateway.table(
            "panel/controls.levels", panel, factors=joined(map(identifier, factors))
        )
        groupings.append(Grouping(factors, levels, *gateway.row("store/fits.count", target=levels)))
    lists: dict[tuple[str, ...], list[str]] = {}
    for term in terms:
        if term.number:
            lists.setdefault(term.factors, []).append(term.number)
    # Slopes on the same numbers, as for education and for sex, share one transformation.
    found = {
        fields: _orthogonal(job, panel, list(fields)) for fields in set(map(tuple, lists.values()))
    }
    numbers = {factors: found[tuple(fields)] for factors, fields in lists.items()}

    columns = {factors: iter(own.columns()) for factors, own in numbers.items()}
    entries = [
        (term.factors, next(columns[term.factors]) if term.number else None) for term in terms
    ]
    entries += [
        (factors, None) for factors in numbers if factors and (factors, None) not in entries
    ]
    entries.append(((), Sql(f"(outcome - {literal(panel.centre)})")))
    values = list(dict.fromkeys(value for _, value in entries if value))
    grouping = np.array([keys.index(factors) if factors else -1 for factors, _ in entries])
    number = np.array([values.index(value) if value else -1 for _, value in entries])
    first = np.cumsum([0, *(groupings[g].width if g >= 0 else 1 for g in grouping)])
    return Specification(terms, groupings, numbers, Blocks(first, grouping, number), values)


def _orthogonal(job: Job, panel: Panel, fields: list[str]) -> Numbers:
    """Gram-Schmidt from sums in SQL. Each round gains about ten digits."""
    count, names = len(fields), list(map(identifier, fields))

    def totals(step: str, items: Sequence[Mapping[str, Sql]]) -> Floats:
        sums = [render(f"panel/controls.{step}", **item) for item in items]
        # PostgreSQL's rows have at most 1,664 columns.
        parts = (joined(sums[i : i + 500]) for i in range(0, len(sums), 500))
        rows = (job.gateway.row("panel/controls.totals", panel, sums=part) for part in parts)
        return np.array([value for row in rows for value in row], float)

    means, low, high = totals("ranges", [{"value": name} for name in names]).reshape(-1, 3).T
    numbers = Numbers(
        fields, means, np.eye(count), low == high, np.maximum(low, -high) > (high - low) / 4
    )
    pairs, grain = list(combinations_with_replacement(range(count), 2)), None
    for _ in range(4 if count > 1 else 0):
        columns, scatter = numbers.columns(), np.zeros((count, count))
        products = totals("product", [{"left": columns[a], "right": columns[b]} for a, b in pairs])
        scatter[tuple(zip(*pairs, strict=True))] = products
        scatter = symmetric(scatter)
        factor, kept = factor_independent(scatter, 1e-12 * scatter.diagonal())
        if grain is None:
            if (factor.diagonal() ** 2 >= _DISTINCT * scatter.diagonal()).all():
                break
            # The spacing of each field's values: that of single precision, if they were stored so.
            single = totals("is_single", [{"value": name} for name in names])
            grain = np.maximum(-low, high) * np.where(single, 6e-8, 2e-16)
        noise = np.square(grain) @ np.square(numbers.mix)
        repeated = numbers.repeated | (scatter.diagonal() <= 100 * noise)
        scatter *= np.outer(~repeated, ~repeated)
        factor, kept = factor_independent(scatter, 1e-12 * scatter.diagonal())
        numbers = numbers._replace(repeated=repeated)
        if (factor.diagonal() ** 2 >= _DISTINCT * scatter.diagonal()).all():
            break
        step = np.eye(count)
        step[:, kept] = factor[:, kept] / factor.diagonal()[kept]
        numbers = numbers._replace(mix=numbers.mix @ np.triu(np.linalg.inv(step.T)))
    return numbers
