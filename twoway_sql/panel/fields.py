"""The columns that a function reads, from its options."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

from ..errors import TwowayError
from ..inputs.columns import Columns, find_column
from ..inputs.sources import Source
from ..inputs.terms import control, fixed_effect, id_parts
from ..jobs.job import Job
from ..sql import Sql, identifier, joined, render


class Term(NamedTuple):
    """A term of `controls` or `fixed_effects`: an effect or a slope for each level.

    factors, number: the fields whose values make its levels, and the one that it is a slope on.
    names: what the user called each of those.
    """

    place: int
    text: str
    factors: tuple[str, ...]
    number: str | None
    names: tuple[str, ...]


class Field(NamedTuple):
    """A column of the scratch table: what the user called it, how it is read, and its kind.

    A field `of_firm` describes the firm, or else is a covariate of effects. Either way it need
    not be known in every row. `terms` are those that it is a part of.
    """

    label: str
    value: Sql
    numeric: bool
    of_firm: bool = False
    terms: tuple[Term, ...] = ()


def read_field(
    columns: Columns, option: str, text: str, numeric: bool = False, of_firm: bool = False
) -> Field:
    read = columns.number if numeric else columns.value
    return Field(f"{option} {text!r}", read(option, text), numeric, of_firm)


def read_fields(job: Job, source: Source, **changed: Any) -> dict[str, Field]:
    """The fields that the job's shared options ask for, by their names in the scratch table."""
    columns, options = Columns(job, source), {**job.options, **changed}
    fields = {name: read_id(job, source, name, options[name]) for name in ("worker", "firm")}
    if options["period"] == "period" and find_column(source, "period") is None:
        job.warn(
            "The data have no column named period, so every row is kept, second jobs included. "
            "Name the column with the period option, or leave that option empty if there is none."
        )
    elif options["period"]:
        fields["period"] = read_field(columns, "period", options["period"])
    fields["outcome"] = read_field(columns, "outcome", options["outcome"], numeric=True)
    if options.get("weights") is not None:
        fields["weight"] = read_field(columns, "weights", options["weights"], numeric=True)
    fields |= read_terms(job, source, options)
    for option in ("group_by", "worker_traits"):
        for i, text in enumerate(options.get(option, ())):
            fields[f"group_{i}"] = read_field(columns, option, text)
    return fields | read_rules(job, source, options)


def read_rules(job: Job, source: Source, options: Mapping[str, Any]) -> dict[str, Field]:
    """The fields of `keep`, `main_job` and `top_code`, which may be NULL."""
    columns, fields = Columns(job, source), {}
    if text := options.get("keep"):
        fields["keep"] = Field(f"keep {text!r}", columns.condition("keep", text), False, True)
    if text := options.get("main_job"):
        if not options["period"] or (
            options["period"] == "period" and not find_column(source, "period")
        ):
            raise TwowayError("main_job needs a period: name its column with the period option.")
        fields["main_job"] = Field(
            f"main_job {text!r}", columns.rank("main_job", text), False, True
        )
    if (text := options.get("top_code")) not in (None, ""):
        job.need_records({"top_code": True})
        fields["top_code"] = read_field(columns, "top_code", str(text), numeric=True, of_firm=True)
    return fields


def read_id(job: Job, source: Source, option: str, text: str) -> Field:
    """An id of several parts is a struct, and is missing where any part is."""
    columns, parts = Columns(job, source), id_parts(job, source, option, text)
    if not parts:
        return read_field(columns, option, text)
    job.need_records({f"{option} {text!r}, an id of several parts,": True})
    values = {name: columns.value(option, part) for name, part in parts.items()}
    known = joined((render("panel/rules.known", id=value) for value in values.values()), " AND ")
    packed = joined(Sql(f"{identifier(name)} := {value}") for name, value in values.items())
    whole = (
        render("panel/rules.packed", parts=packed) if "#" in text else columns.value(option, text)
    )
    return Field(
        f"{option} {text!r}", render("panel/rules.only_if", test=known, value=whole), False
    )


def read_terms(job: Job, source: Source, options: Mapping[str, Any]) -> dict[str, Field]:
    """Effects come before slopes, so that of two terms that repeat each other the slope goes."""
    written = [
        ("fixed_effects", t, fixed_effect(job, source, t)) for t in options.get("fixed_effects", ())
    ]
    written += [
        ("controls", text, control(job, source, text)) for text in options.get("controls", ())
    ]
    columns, fields, names = Columns(job, source), dict[str, Field](), dict[Any, str]()

    def named(kind: str, key: Any, read: Callable[[], Field]) -> str:
        if (kind, key) not in names:
            names[kind, key] = f"{kind}_{len(names)}"
            fields[names[kind, key]] = read()
        return names[kind, key]

    def product(texts: Sequence[str]) -> Field:
        value = joined((columns.number("controls", text) for text in texts), " * ")
        return Field(f"controls {'#'.join(texts)!r}", Sql(f"({value})"), True)

    for place, (option, text, parts) in enumerate(
        sorted(written, key=lambda w: bool(w[2].numbers))
    ):
        texts = tuple(dict.fromkeys(parts.factors))
        factors = tuple(named("factor", t, partial(read_field, columns, option, t)) for t in texts)
        number = (
            named("control", parts.numbers, partial(product, parts.numbers))
            if parts.numbers
            else None
        )
        term = Term(place, text, factors, number, (*texts, *parts.numbers))
        for name in filter(None, (*factors, number)):
            fields[name] = fields[name]._replace(terms=(*fields[name].terms, term))
    return fields


def terms_of(fields: Mapping[str, Field]) -> list[Term]:
    return sorted({term for field in fields.values() for term in field.terms})
