"""Translates the expressions of a typed DuckDB query, and refuses any that it cannot vouch for.

sqlglot renders nearly anything in any dialect, but not always with the same meaning. So a kind of
node passes only if it is listed here as meaning the same, or has a rule that makes it so.
"""

from collections.abc import Callable, Mapping
from typing import Any

from sqlglot import exp

from ...errors import EngineError
from .dialects import Dialect
from .engine import Origin

Node = Any

_SAME = (
    exp.Select, exp.Union, exp.Subquery, exp.From, exp.Join, exp.Where, exp.Group, exp.Having,
    exp.Order, exp.Ordered, exp.Limit, exp.Distinct, exp.Table, exp.TableAlias, exp.Alias,
    exp.Identifier, exp.Star, exp.Literal, exp.Null, exp.Boolean, exp.Paren, exp.Tuple, exp.Var,
    exp.DataType, exp.DataTypeParam, exp.And, exp.Or, exp.Not, exp.Is, exp.In, exp.Exists,
    exp.Between, exp.EQ, exp.NEQ, exp.LT, exp.LTE, exp.GT, exp.GTE, exp.NullSafeEQ,
    exp.NullSafeNEQ, exp.Case, exp.If, exp.Coalesce, exp.Nullif, exp.Neg, exp.Abs, exp.LastValue,
    exp.WindowSpec, exp.Filter, exp.Count, exp.LogicalOr, exp.LogicalAnd, exp.BitwiseOrAgg,
    exp.StddevSamp, exp.RowNumber, exp.Rank, exp.DenseRank, exp.Lag, exp.Lead,
)  # fmt: skip
_NAMES = {"TEXT": "VARCHAR", "INT": "INTEGER", "INT128": "HUGEINT", "TIMESTAMPNTZ": "TIMESTAMP"}
_INTEGERS = {"TINYINT", "SMALLINT", "INTEGER", "BIGINT", "UBIGINT", "HUGEINT"}
_FLOATS = {"FLOAT", "DOUBLE"}
_NUMBERS = _INTEGERS | _FLOATS | {"DECIMAL"}
_DATE_PARTS = {"YEAR", "QUARTER", "MONTH", "DAY"}


class Untranslatable(EngineError):
    """`what` is the part of a query that the engine might read in another way."""

    def __init__(self, what: str, dialect: Dialect) -> None:
        super().__init__(
            f"{what} cannot be translated for {dialect.title} with its meaning intact. Compute it "
            "in a view there, and name that view as the data."
        )


def kind(node: Node) -> str:
    """DuckDB's name for the type of a node, without a decimal's digits."""
    name = node.type.this.name if node.type else "UNKNOWN"
    return _NAMES.get(name, name)


class Expressions:
    """`origins` are the user's tables by their aliases. `evaluate` gives DuckDB's value of SQL."""

    def __init__(
        self, dialect: Dialect, origins: Mapping[str, Origin], evaluate: Callable[[str], Any]
    ) -> None:
        self._dialect, self._origins, self._evaluate = dialect, origins, evaluate

    def translate(self, query: Node) -> None:
        for case in list(query.find_all(exp.Case)):
            self._choose_by_type(case)
        nodes = list(query.bfs())
        # Messages quote the user's expression, not one that is half translated.
        self._written = {id(n): n.copy() for n in nodes if isinstance(n, exp.Func | exp.Binary)
                         and not isinstance(n, _SAME)}  # fmt: skip
        for node in reversed(nodes):
            rule = getattr(self, f"_{node.key}", None)
            if rule is None and not isinstance(node, _SAME):
                raise self._refusal(node)
            if rule and (text := rule(node)) is not None:
                raw = exp.Var(this=text)
                raw.type = node.type
                node.replace(raw)

    def cast(self, text: str, type: str) -> str:
        """SQL of the engine, as one of DuckDB's types."""
        if (name := self._dialect.type(type)) is None:
            raise Untranslatable(f"A value of the type {type}", self._dialect)
        is_text = name == self._dialect.types["VARCHAR"]
        return self._form("text", text) if is_text else f"CAST({text} AS {name})"

    def _choose_by_type(self, case: Node) -> None:
        """Keep only the branch for a value's type: the others would not even compile."""
        for branch in list(case.args["ifs"]):
            calls = branch.this.find_all(exp.Typeof)
            if not (tests := [call for call in calls if call.find_ancestor(exp.Case) is case]):
                return
            for test in tests:
                if kind(test.this) == "UNKNOWN":
                    raise Untranslatable(self._shown(test.this), self._dialect)
                test.replace(exp.Literal.string(kind(test.this)))
            if self._evaluate(branch.this.sql("duckdb")):
                case.replace(branch.args["true"])
                return
        case.replace(case.args.get("default") or exp.null())

    def _shown(self, node: Node) -> str:
        node = node.copy()
        for column in node.find_all(exp.Column):
            column.set("table", None)
            column.this.set("quoted", False)
        return node.sql("duckdb")

    def _refusal(self, node: Node) -> Untranslatable:
        return Untranslatable(self._shown(self._written.get(id(node), node)), self._dialect)

    def _form(self, name: str, *parts: str) -> str:
        return self._dialect.forms[name].format(*parts)

    def _sql(self, node: Node) -> str:
        text = node.sql(self._dialect.name)
        return f"({text})" if isinstance(node, exp.Binary | exp.Predicate | exp.Not) else text

    def _double(self, node: Node) -> str:
        text = self._sql(node)
        if kind(node) == "BOOLEAN":
            text = f"CAST({text} AS INTEGER)"
        is_double = kind(node) == "DOUBLE" and node.meta.get("is_double")
        return text if is_double else self.cast(text, "DOUBLE")

    def _text(self, node: Node) -> str:
        """Engines write doubles and times in different ways, which only a message may show."""
        if node.is_string:
            return self._sql(node)
        in_message = any(
            call.name.lower() == "error" for call in _ancestors(node, exp.Anonymous)
        ) or isinstance(node, exp.Min | exp.Max)
        if kind(node) in _INTEGERS | {"VARCHAR", "UUID", "DATE", "BOOLEAN", "NULL"} or in_message:
            return self._form("text", self._sql(node))
        raise self._refusal(node.parent)

    def _require(self, node: Node, kinds: set[str], *parts: Node) -> None:
        if any(kind(part) not in kinds for part in parts):
            raise self._refusal(node)

    def _column(self, node: Node) -> str | None:
        node.meta["is_double"] = True
        if (origin := self._origins.get(node.table)) is None:
            return None
        stored = next(c for name, c in origin.columns.items() if name.lower() == node.name.lower())
        if stored.exact and isinstance(node.parent, exp.Cast):
            node.type = exp.DataType.build("DECIMAL")
            return stored.exact
        return stored.value

    def _cast(self, node: Node) -> str:
        value, source = node.this, kind(node.this)
        target = _NAMES.get(node.to.this.name, node.to.this.name)
        text = self._sql(value)
        if target == "VARCHAR":
            return self._text(value)
        if target == "DOUBLE":
            return self._double(value)
        if target in _INTEGERS and source == "BOOLEAN":
            text = f"CAST({text} AS INTEGER)"
        elif target == "HUGEINT" and source in _FLOATS:
            # PostgreSQL would keep 15 digits.
            raise self._refusal(node)
        elif target in _INTEGERS and source not in _INTEGERS | {"VARCHAR", "NULL"}:
            self._require(node, _NUMBERS, value)
            # sqlglot calls 2.5 a double, and DuckDB a decimal.
            is_double = source in _FLOATS and not value.is_number
            text = self._form("round_double" if is_double else "round_decimal", text)
        elif target == "DECIMAL":
            self._require(node, _INTEGERS | {"DECIMAL", "VARCHAR"}, value)
            return self.cast(text, node.to.sql("duckdb"))
        elif target in ("DATE", "TIMESTAMP"):
            self._require(node, {"DATE", "TIMESTAMP", "VARCHAR"}, value)
        elif target not in _INTEGERS:
            raise self._refusal(node)
        return self.cast(text, target)

    def _trycast(self, node: Node) -> str:
        if node.this.is_string:
            type = node.to.sql("duckdb")
            value = self._evaluate(f"CAST({node.sql('duckdb')} AS VARCHAR)")
            text = "NULL" if value is None else self._sql(exp.Literal.string(value))
            return self.cast(text, self._evaluate(f"typeof(CAST(NULL AS {type}))"))
        self._require(node, {"DOUBLE"}, node.to)
        if kind(node.this) != "VARCHAR":
            self._require(node, _NUMBERS, node.this)
            return self._double(node.this)
        is_number = self._form("is_number", self._sql(node.this))
        return f"CASE WHEN {is_number} THEN {self._double(node.this)} END"

    def _add(self, node: Node) -> None:
        """The difference of two dates is a number of days in one engine, and not in another."""
        self._require(node, _NUMBERS | {"UNKNOWN", "NULL"}, node.this, node.expression)

    _sub = _mul = _add

    def _div(self, node: Node) -> str:
        top, bottom = self._double(node.this), self._double(node.expression)
        if node.expression.is_number and float(node.expression.to_py()):
            return f"({top} / {bottom})"
        infinity = self.cast("'Infinity'", "DOUBLE")
        return f"CASE WHEN {bottom} = 0 THEN {top} * {infinity} ELSE {top} / {bottom} END"

    def _intdiv(self, node: Node) -> str:
        self._require(node, _INTEGERS, node.this, node.expression)
        return self._form("quotient", self._sql(node.this), self._sql(node.expression))

    def _mod(self, node: Node) -> str:
        self._require(node, _INTEGERS, node.this, node.expression)
        return f"({self._sql(node.this)} % NULLIF({self._sql(node.expression)}, 0))"

    def _pow(self, node: Node) -> str:
        return f"POWER({self._double(node.this)}, {self._double(node.expression)})"

    def _ln(self, node: Node) -> str:
        return f"{node.key.upper()}({self._double(node.this)})"

    _sqrt = _ln

    def _exp(self, node: Node) -> str:
        return self._form("exp", self._double(node.this))

    def _log(self, node: Node) -> str:
        if node.expression is None:
            return f"LOG10({self._double(node.this)})"
        return f"(LN({self._double(node.expression)}) / LN({self._double(node.this)}))"

    def _floor(self, node: Node) -> str:
        if node.args.get("decimals"):
            raise self._refusal(node)
        node.type = exp.DataType.build("DOUBLE")
        return self._form(node.key, self._double(node.this))

    _ceil = _floor

    def _greatest(self, node: Node) -> str:
        """All three engines pass over NULL."""
        return f"{node.key.upper()}({', '.join(map(self._sql, [node.this, *node.expressions]))})"

    _least = _greatest

    def _isnan(self, node: Node) -> str:
        nan = self.cast("'NaN'", "DOUBLE")
        return f"({self._double(node.this)} = {nan})"

    def _min(self, node: Node) -> str | None:
        if node.expressions:
            raise self._refusal(node)
        name = "BOOL_AND" if node.key == "min" else "BOOL_OR"
        return f"{name}({self._sql(node.this)})" if kind(node.this) == "BOOLEAN" else None

    _max = _min

    def _sum(self, node: Node) -> str | None:
        """DuckDB sums integers in 128 bits, which `lpr/records.exact_sum` needs."""
        if kind(node.this) == "BIGINT" and isinstance(self._written[id(node)].this, exp.Cast):
            return f"SUM({self._form('exact_sum', self._sql(node.this))})"
        return None

    def _ignorenulls(self, node: Node) -> None:
        if not isinstance(node.this, exp.LastValue):
            raise self._refusal(node)

    def _window(self, node: Node) -> str | None:
        if not isinstance(node.this, exp.IgnoreNulls):
            return None
        value = self._sql(node.this.this.this)
        node.set("this", exp.Var(this=""))
        return self._form("last_known", value, self._sql(node).strip())

    def _avg(self, node: Node) -> str:
        return f"AVG({self._double(node.this)})"

    def _encode(self, node: Node) -> str:
        """`decode(encode(text))` sheds a collation, as reading a column already does."""
        return self._sql(node.this)

    _decode = _encode

    def _trim(self, node: Node) -> str:
        if node.expression or node.args.get("position"):
            raise self._refusal(node)
        return self._form("trim", self._sql(node.this))

    def _concat(self, node: Node) -> str:
        return self._form("concat", ", ".join(map(self._text, node.expressions)))

    def _dpipe(self, node: Node) -> str:
        return f"({self._text(node.this)} || {self._text(node.expression)})"

    def _substring(self, node: Node) -> str:
        """Engines differ on positions below 1."""
        _, *numbers = node.iter_expressions()
        if not all(number.is_int and number.to_py() > 0 for number in numbers):
            raise self._refusal(node)
        return f"{node.key.upper()}({', '.join(map(self._sql, node.iter_expressions()))})"

    _left = _right = _substring

    def _length(self, node: Node) -> str:
        self._require(node, {"VARCHAR"}, node.this)
        return f"LENGTH({self._sql(node.this)})"

    def _like(self, node: Node) -> None:
        """A backslash is an escape in the other engines."""
        if not node.expression.is_string or "\\" in node.expression.name:
            raise self._refusal(node)

    def _year(self, node: Node) -> str:
        return self._date_part(node, node.key, node.this)

    _quarter = _month = _day = _year

    def _extract(self, node: Node) -> str:
        return self._date_part(node, node.name, node.expression)

    def _date_part(self, node: Node, part: str, date: Node) -> str:
        if part.upper() not in _DATE_PARTS:
            raise self._refusal(node)
        self._require(node, {"DATE", "TIMESTAMP"}, date)
        return f"CAST(EXTRACT({part.upper()} FROM {self._sql(date)}) AS BIGINT)"

    def _array(self, node: Node) -> None:
        if not isinstance(node.parent, exp.Anonymous):
            raise self._refusal(node)

    def _anonymous(self, node: Node) -> str:
        name, arguments = node.name.lower(), node.expressions
        if name == "isfinite":
            # In all three engines NaN is greater than infinity.
            infinity = self.cast("'Infinity'", "DOUBLE")
            return f"(ABS({self._double(arguments[0])}) < {infinity})"
        if name == "bit_count" and isinstance(arguments[0], exp.BitwiseOrAgg):
            return self._form("bit_count", self._sql(arguments[0]))
        if name == "list_extract" and isinstance(arguments[0], exp.Array):
            items = ", ".join(map(self._sql, arguments[0].expressions))
            return self._form("element", items, self._sql(arguments[1]))
        if name == "error" and (choice := node.find_ancestor(exp.Case, exp.Coalesce)):
            other = choice.args["default"] if isinstance(choice, exp.Case) else choice.this
            type = self._dialect.type(kind(other)) or "DECIMAL"
            return self._form("error", self._sql(arguments[0]), type)
        raise self._refusal(node)


def _ancestors(node: Node, type: type) -> list[Node]:
    parent = node.find_ancestor(type)
    return [] if parent is None else [parent, *_ancestors(parent, type)]
