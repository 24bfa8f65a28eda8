"""How each engine says what DuckDB means, where sqlglot's own rendering would mean otherwise."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

from sqlglot import exp

# What DuckDB's trim removes.
_SPACES = [0x20, 0xA0, 0x1680, *range(0x2000, 0x200B), 0x202F, 0x205F, 0x3000]
_NUMBER = r"^ *[+-]?(([0-9]+[.]?[0-9]*|[.][0-9]+)(e[+-]?[0-9]+)?|nan|inf|infinity) *$"


@dataclass(frozen=True)
class Dialect:
    """`name` is sqlglot's, `types` are by DuckDB's names, and `forms` are format strings."""

    name: str
    title: str
    types: Mapping[str, str]
    forms: Mapping[str, str]

    def quote(self, *parts: str) -> str:
        return ".".join(exp.to_identifier(part, quoted=True).sql(self.name) for part in parts)

    def type(self, duckdb_type: str) -> str | None:
        if re.fullmatch(r"DECIMAL\(\d+, ?\d+\)", duckdb_type):
            return duckdb_type
        return self.types.get("VARCHAR" if duckdb_type.startswith("ENUM") else duckdb_type)


_TYPES = {
    **{name: name for name in ("BOOLEAN", "SMALLINT", "INTEGER", "BIGINT", "DATE")},
    "TINYINT": "SMALLINT",
    "UBIGINT": "BIGINT",
    "HUGEINT": "DECIMAL(38,0)",
    "FLOAT": "REAL",
}

POSTGRES = Dialect(
    "postgres",
    "PostgreSQL",
    _TYPES
    | {"DOUBLE": "DOUBLE PRECISION", "VARCHAR": "TEXT", "UUID": "TEXT", "TIMESTAMP": "TIMESTAMP"},
    {
        # DuckDB orders text by its bytes, and so breaks ties and numbers firms.
        "text": '(CAST({0} AS TEXT) COLLATE "C")',
        "trim": "BTRIM({0}, U&'" + "".join(f"\\{code:04X}" for code in _SPACES) + "')",
        "concat": "CONCAT({0})",
        "is_number": f"{{0}} ~* '{_NUMBER}'",
        "round_double": "{0}",
        "round_decimal": "{0}",
        # Beyond the range of a double it raises an error. NaN is greater than any number.
        "exp": "CASE WHEN {0} < -745 THEN 0 WHEN {0} > 709.78 THEN {0} + 'Infinity' "
        "ELSE EXP({0}) END",
        "floor": "FLOOR({0})",
        "ceil": "CEIL({0})",
        "quotient": "CAST(DIV({0}, NULLIF({1}, 0)) AS BIGINT)",
        "bit_count": "LENGTH(REPLACE(CAST(CAST({0} AS BIT(64)) AS TEXT), '0', ''))",
        "element": "(ARRAY[{0}])[{1}]",
        "exact_sum": "{0}",
        "last_known": "(ARRAY_AGG({0}) FILTER (WHERE {0} IS NOT NULL) {1})[COUNT({0}) {1}]",
        "list_type": "{0}[]",
        # A query has no other way to raise an error with a message of its own.
        "error": "CAST(CAST(CAST({0} AS INTEGER) AS TEXT) AS {1})",
        # The driver hands over no decimals.
        "fetched_decimal": "CAST({0} AS TEXT)",
    },
)

SPARK = Dialect(
    "spark",
    "Spark",
    _TYPES
    | {"DOUBLE": "DOUBLE", "VARCHAR": "STRING", "UUID": "STRING", "TIMESTAMP": "TIMESTAMP_NTZ"},
    {
        "text": "CAST({0} AS STRING)",
        "trim": "BTRIM({0}, '" + "".join(f"\\u{code:04X}" for code in _SPACES) + "')",
        "concat": "CONCAT_WS('', {0})",
        "is_number": f"{{0}} RLIKE '(?i){_NUMBER}'",
        # Spark's casts to integers cut the fraction off.
        "round_double": "RINT({0})",
        "round_decimal": "ROUND({0})",
        "exp": "EXP({0})",
        # Its floor is a BIGINT, and 0 for NaN.
        "floor": "IF(ABS({0}) < 4E15, CAST(FLOOR({0}) AS DOUBLE), {0})",
        "ceil": "IF(ABS({0}) < 4E15, CAST(CEIL({0}) AS DOUBLE), {0})",
        "quotient": "({0} DIV NULLIF({1}, 0))",
        "bit_count": "BIT_COUNT({0})",
        "element": "ELEMENT_AT(ARRAY({0}), {1})",
        "exact_sum": "CAST({0} AS DECIMAL(28,0))",
        "last_known": "LAST_VALUE({0}) IGNORE NULLS {1}",
        "list_type": "ARRAY<{0}>",
        "error": "CAST(RAISE_ERROR({0}) AS {1})",
        "fetched_decimal": "{0}",
    },
)

DIALECTS = {dialect.name: dialect for dialect in (POSTGRES, SPARK)}
