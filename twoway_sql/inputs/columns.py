"""An option that names a column or gives an expression, as checked SQL."""

import re

from ..errors import TwowayError, suggest
from ..jobs.job import Job
from ..sql import Sql, aliased, identifier, render
from .sources import Source

_NUMBERS = re.compile(r"U?(TINY|SMALL|BIG|HUGE)INT|U?INTEGER|FLOAT|DOUBLE|DECIMAL\(.*\)|BOOLEAN")
_TEXT = re.compile(r'VARCHAR|ENUM\(.*\)|"?NULL"?', re.DOTALL)


def find_column(source: Source, text: str) -> str | None:
    """The column of this name. Letter case matters only where it tells two apart."""
    if text in source.columns:
        return text
    if text in source.notes.left_out:
        return None
    return next((name for name in source.columns if name.lower() == text.lower()), None)


class Columns:
    """Reads options against the columns of one source."""

    def __init__(self, job: Job, source: Source) -> None:
        self._job, self._gateway, self._source = job, job.gateway, source

    def value(self, option: str, text: str) -> Sql:
        """A column or expression of any type. Text loses its collation: `a` is not `A`."""
        value, type = self._typed(option, text)
        written = self._source.notes.as_written.get(find_column(self._source, text) or "")
        if written is not None and option != "period":
            # As ids or categories, a text file's 1.10 and 1.1 are two values.
            value, type = identifier(written), "VARCHAR"
        return Sql(f"decode(encode({value}))") if type == "VARCHAR" else value

    def is_number(self, option: str, text: str) -> bool:
        type = self._typed(option, text)[1]
        return type != "BOOLEAN" and bool(_NUMBERS.fullmatch(type))

    def number(self, option: str, text: str) -> Sql:
        """A column or expression as a DOUBLE."""
        value, type = self._typed(option, text)
        if _NUMBERS.fullmatch(type):
            return Sql(f"CAST({value} AS DOUBLE)")
        advice = f" If it is a category, put {text!r} in fixed_effects." * (option == "controls")
        if why := self._source.notes.not_a_number.get(find_column(self._source, text) or ""):
            raise TwowayError(f"{option}: {why()}{advice}")
        if _TEXT.fullmatch(type):
            label = f"{option} {text!r}"
            return render("inputs/sources.text_as_number", value=value, label=label, advice=advice)
        raise TwowayError(
            f"{option} must be a number, but {text!r} has the type {type}. Give a numeric column, "
            f"or an expression that converts this one.{advice}"
        )

    def condition(self, option: str, text: str) -> Sql:
        """True or false, never NULL. A number is true unless it is zero."""
        value, type = self._typed(option, text)
        if not _NUMBERS.fullmatch(type):
            raise TwowayError(
                f"{option} must be a condition, such as age BETWEEN 20 AND 60, but {text!r} has "
                f"the type {type}."
            )
        return Sql(f"coalesce({value}{' <> 0' * (type != 'BOOLEAN')}, false)")

    def rank(self, option: str, text: str) -> Sql:
        """Something to order rows by. Text must hold numbers, since '9' would beat '10'."""
        value, type = self._typed(option, text)
        if re.match("DATE|TIME|INTERVAL|STRUCT|TUPLE", type):
            return value
        return Sql(f"nullif({self.number(option, text)}, CAST('NaN' AS DOUBLE))")

    def _typed(self, option: str, text: str) -> tuple[Sql, str]:
        source = self._source
        if (name := find_column(source, text)) is not None:
            self._check_ids(option, [name])
            return identifier(name), source.columns[name]

        from .expressions import has_bare_log, parse_expression

        def unknown(name: str) -> TwowayError:
            hint = source.notes.why_absent(name) + suggest(name, source.columns, "columns")
            return TwowayError(f"{option}: there is no column {name!r} in {source.label}. {hint}")

        if (re.fullmatch(r"\w+", text) and not text.isdigit()) or text in source.notes.left_out:
            raise unknown(text)
        try:
            value, names = parse_expression(text)
        except ValueError as error:
            raise TwowayError(
                f"{option}: {text!r} is neither a column of {source.label} nor one SQL expression "
                f"on a row ({error}). {suggest(text, source.columns, 'columns')}"
            ) from None
        for name in names:
            if find_column(source, name) is None:
                raise unknown(name)
        if re.fullmatch("'[^']*'", text) and any(
            find_column(source, word) for word in [text[1:-1], *re.findall(r"\w+", text)]
        ):
            raise TwowayError(
                f"{option}: {text} is a constant, and reads no column. Leave out the single "
                "quotes; on Windows, put double ones around a command's arguments."
            )
        if has_bare_log(text):
            self._job.warn(
                f"{option} {text!r} uses log, which in SQL has base 10. For the natural logarithm "
                "write ln; to keep base 10 without this warning, write log10."
            )
        read = [find_column(source, name) or name for name in dict.fromkeys(names)]
        self._check_ids(option, read)
        query = render(
            "inputs/sources.select", columns=aliased(value, "value"), relation=source.relation
        )
        try:
            return value, self._gateway.columns(Sql(f"({query})"))["value"]
        except TwowayError as error:
            reason = str(error.__cause__).split("\n\nLINE ")[0]
            causes = [why() for name, why in source.notes.not_a_number.items() if name in read]
            texts = [name for name in read if source.columns[name] == "VARCHAR" and not causes]
            causes += [f"{n!r} is text. If it holds numbers, write {n}::DOUBLE." for n in texts]
            reason = "\n".join([*causes, reason])
            raise TwowayError(f"{option}: correct the expression {text!r}. {reason}") from error

    def _check_ids(self, option: str, names: list[str]) -> None:
        for name in names:
            if option in ("worker", "firm", "ids") and (
                check := self._source.notes.check_id.get(name)
            ):
                check()
