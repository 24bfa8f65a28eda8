"""`twoway-sql sql`: the statements that a job would send, for the owner of the data to review.

Which statements a job sends depends on what earlier ones return. So the job is run, in DuckDB on a
made-up panel, by an engine that writes each statement down as the real one would be sent it.
"""

import io
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, redirect_stderr
from typing import Any

import duckdb
import pyarrow as pa

from ..declare import FUNCTIONS, Function
from ..engines.backend import ConnectionBackend
from ..engines.database import open_database
from ..engines.warehouses import postgres, spark
from ..engines.warehouses.dialects import DIALECTS, POSTGRES, Dialect
from ..engines.warehouses.engine import Origin, Query, Relation
from ..engines.warehouses.opening import open_engine
from ..errors import EngineError, TwowayError
from ..inputs.expressions import parse_expression
from ..inputs.sources import Source, name_parts
from ..inputs.terms import split
from ..results.fit import Fit
from ..sql import Sql, aliased, identifier, joined, render

_OF_COLUMNS = (
    "worker", "firm", "period", "weights", "controls", "fixed_effects", "group_by", "given",
    "keep", "main_job", "firm_columns", "worker_traits", "firm_traits", "cells",
)  # fmt: skip
# They change no statement, and would only make the rehearsal long.
_BRIEF = {"starts": 1, "max_iterations": 20, "repetitions": 1, "chains": 1, "burn_in": 10}
_BRIEF_DRAWS = {"ams": {"draws": 40, "thin": 1}}
_FORMS = {"DATE": "as_date", "TIMESTAMP": "as_date", "UUID": "as_uuid", "BOOLEAN": "as_boolean"}

_PREFACE = """\
-- What twoway_sql sends to {engine} for {function}. Only the results of these queries leave it.
-- They were recorded on a made-up panel, so constants such as means, quantiles and coefficients
-- will differ, and a sample rule that removes no row is left out of the queries after it.
"""
_ASSUMED = "-- Columns are taken to hold numbers. With --source, their real types are looked up.\n"


def script(function: Function, data: str, dialect: str | None, options: Mapping[str, Any]) -> str:
    """With `source` among the options, the types of the table's columns are read there."""
    given = dict(options)
    source = given.pop("source", None)
    checked = function.check(given)
    if source is None:
        chosen = DIALECTS[dialect or POSTGRES.name]
        origin = _assumed_table(data, chosen, checked)
    else:
        with closing(open_engine(source)) as engine, duckdb.connect() as con:
            ((zone,),) = con.execute(render("warehouses/local.zone")).fetchall()
            if dialect not in (None, engine.dialect.name):
                raise TwowayError(
                    f"dialect is {dialect}, but source is {engine.dialect.title}. Leave one out."
                )
            try:
                origin, chosen = engine.find(name_parts(data), zone), engine.dialect
            except EngineError as error:
                raise TwowayError(f"{data!r} cannot be read. {error}") from None
    periods = checked.get("periods") or checked.get("workforce_periods") or []
    given |= {name: value for name, value in _BRIEF.items() if name in checked}
    given |= _BRIEF_DRAWS.get(function.name, {})

    with (
        open_database(":memory:") as con,
        warnings.catch_warnings(),
        redirect_stderr(io.StringIO()),
    ):
        warnings.simplefilter("ignore")

        def rehearse(function: Function, given: Mapping[str, Any]) -> tuple[Fit, list[str]]:
            engine = Rehearsal(chosen, origin, periods)
            name = function.run(ConnectionBackend(con), data, {**given, "source": engine})
            return Fit(con, name), engine.statements

        # A stored fit that the options name is made up too.
        ids = {option: checked[option] for option in ("worker", "firm", "period", "outcome")}
        for option, maker in (("classes", "classify"), ("fit", "akm")):
            value = checked.get(option)
            for name in value if isinstance(value, list) else [value]:
                if isinstance(name, str):
                    rehearse(FUNCTIONS[maker], {**ids, "name": name})
        fit, statements = rehearse(function, given)
        copies = [f"-- {text}\n" for text in fit.warnings if text.startswith("Copying ")]
    preface = _PREFACE.format(engine=chosen.title, function=function.name)
    preface += _ASSUMED * (source is None) + "".join(copies)
    return "\n".join([preface, *(f"{text};\n" for text in statements)])


def _assumed_table(data: str, dialect: Dialect, options: Mapping[str, Any]) -> Origin:
    """A table with the columns that the options name: the outcome's doubles, the others whole."""
    is_postgres = dialect is POSTGRES
    types: dict[str, str] = {}
    dates = [name for name in ("spell_start", "spell_end") if options.get(name, name) != name]
    for option in (*_OF_COLUMNS, *dates, "outcome"):
        value = options.get(option)
        for text in map(str, value if isinstance(value, list) else [value] * bool(value)):
            names = []
            for part in split(Source(Sql(""), {}, ""), text, "##?"):
                part = re.sub(r"^[ic]\.", "", part)
                try:
                    names += parse_expression(part)[1]
                except ValueError:
                    names.append(part)
            double = "double precision" if is_postgres else "double"
            for name in names:
                if name.lower() not in map(str.lower, types):
                    types[name] = double if option == "outcome" else "bigint"
    read = postgres.stored if is_postgres else spark.stored
    parts = [part if quoted else part.lower() for part, quoted in name_parts(data)]
    columns = {name: column for name, type in types.items() if (column := read(name, type))}
    return Origin(dialect.quote(*parts), columns, {})


class Rehearsal:
    """An engine that holds a made-up panel in DuckDB, and lists its `statements`."""

    def __init__(self, dialect: Dialect, origin: Origin, periods: Sequence[int | str]) -> None:
        self.dialect, self.label, self._origin = dialect, dialect.title, origin
        self._periods = list(map(str, periods))
        self._con = duckdb.connect()
        self._con.execute(_sql("panel", periods=len(periods) or 6))
        self.statements = [f"SET {key} = {value}" for key, value in spark.SETTINGS.items()]
        if dialect is POSTGRES:
            self.statements = postgres.opening()

    def close(self) -> None:
        self._con.close()

    def find(self, parts: Sequence[tuple[str, bool]], zone: str) -> Origin:
        return self._origin

    def send(self, relation: Relation, rows: Sequence[pa.RecordBatch]) -> Any:
        columns = joined(Sql(f"{identifier(n)} {type}") for n, type in relation.columns.items())
        table = identifier(relation.name)
        self._con.execute(render("warehouses/local.create", table=table, columns=columns))
        if rows:
            self._con.from_arrow(pa.Table.from_batches(rows)).insert_into(relation.name)
        if self.dialect is POSTGRES:
            for setting in postgres.settings_of(relation):
                values = Sql("'{}' /* from DuckDB, as a parameter */")
                hold = render("warehouses/postgres.hold", setting=setting, values=values)
                self.statements.append(hold)
        return postgres.sent(relation)

    def keep(self, relation: Relation, query: Query) -> Any:
        rows = Sql(query.untranslated)
        if any(read.origin for read in query.reads):
            columns = joined(
                aliased(self._made_up(name, type, i), name)
                for i, (name, type) in enumerate(relation.columns.items())
            )
            rows = render("inputs/sources.select", columns=columns, relation=Sql("panel"))
        self._con.execute(_sql("keep", table=identifier(relation.name), query=rows))
        if self.dialect is not POSTGRES:
            self._note(query, f"stays in the executors, as {relation.name}", query.text)
        return postgres.kept(relation, query)

    def fetch(self, query: Query) -> Iterator[pa.RecordBatch]:
        text = postgres.statement(query) if self.dialect is POSTGRES else query.text
        self._note(query, "its rows are fetched", text)
        yield from self._con.sql(query.untranslated).to_arrow_table().to_batches()

    def _note(self, query: Query, what: str, text: str) -> None:
        lines = [f"-- {query.step}: {what}"]
        if self.dialect is not POSTGRES:
            sent = [read for read in query.reads if read.handle and not read.handle.reads]
            lines += [f"-- {r.name} ({', '.join(r.columns)}) comes from DuckDB" for r in sent]
        self.statements.append("\n".join([*lines, text]))

    def _made_up(self, field: str, type: str, number: int) -> Sql:
        if field == "period" and self._periods:
            value = _sql("listed_period", periods=self._periods)
            return render("warehouses/local.cast", value=value, type=Sql(type))
        if field in ("worker", "firm", "outcome"):
            value = identifier(field)
        elif field in ("period", "spell_start", "spell_end"):
            value = _sql("year")
        elif field == "keep":
            value = Sql("1")
        elif re.match("group_|worker_traits_", field):
            value = _sql("of_worker")
        elif re.match("given|firm_traits_", field):
            value = _sql("of_firm")
        else:
            value = _sql("of_row", divisor=number + 1, values=97 if type == "DOUBLE" else 3)
        value = _sql(_FORMS[type], value=Sql(f"({value})")) if type in _FORMS else value
        return render("warehouses/local.cast", value=value, type=Sql(type))


def _sql(step: str, **values: Any) -> Sql:
    return render(f"warehouses/rehearsal.{step}", **values)
