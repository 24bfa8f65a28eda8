"""Checks that a user's text is one SQL expression, before it becomes a part of a query."""

import sqlglot
from sqlglot import exp
from sqlglot.errors import SqlglotError
from sqlglot.tokens import TokenType

from ..sql import Sql

_LOGARITHMS = {"ln", "log", "log2", "log10"}
_OPENING = (TokenType.L_PAREN, TokenType.L_BRACKET, TokenType.L_BRACE)
_CLOSING = (TokenType.R_PAREN, TokenType.R_BRACKET, TokenType.R_BRACE)


def parse_expression(text: str) -> tuple[Sql, list[str]]:
    """The expression as SQL, and the columns that it reads. Raises ValueError with the reason.

    The user's own text is what runs, not sqlglot's rendering of it, which could mean
    something else.
    """
    try:
        tokens = sqlglot.tokenize(text, read="duckdb")
        trees = sqlglot.parse(text, read="duckdb")
    except SqlglotError:
        raise ValueError("it does not parse") from None
    tree = trees[0]
    if any(token.token_type is TokenType.SEMICOLON for token in tokens):
        raise ValueError("it has a semicolon")
    if not isinstance(tree, exp.Condition | exp.Dot | exp.Tuple | exp.Window | exp.Interval):
        raise ValueError("it is not a value")
    if tree.find(exp.Query, exp.Columns, exp.Placeholder, exp.Parameter):
        raise ValueError("it has a query, COLUMNS or a parameter in it")
    for function in tree.find_all(exp.AggFunc):
        if not function.find_ancestor(exp.Window):
            raise ValueError("it sums over rows")
    # A lambda's parameters look like columns, so those expressions are left to DuckDB.
    columns = [] if tree.find(exp.Lambda, exp.Comprehension) else tree.find_all(exp.Column)
    names = [column.parts[0].name for column in columns]
    # The line break ends a trailing comment.
    return Sql(f"({_with_safe_logarithms(text)}\n)"), names


def has_bare_log(text: str) -> bool:
    """Whether an expression calls `log` with no base, which Stata, R and NumPy read as `ln`."""
    calls = sqlglot.parse_one(text, read="duckdb").find_all(exp.Log)
    return any(call.args.get("expression") is None for call in calls)


def _with_safe_logarithms(text: str) -> str:
    """Make the log of zero or less NULL, where DuckDB 1.x would stop with an error.

    TRY would do that too, but it would also hide every other error in the expression.
    """
    tokens = sqlglot.tokenize(text, read="duckdb")
    insertions = []
    # For each open bracket: where a logarithm's last argument starts, or None if it is not one.
    starts: list[int | None] = []
    for previous, token in zip([None, *tokens], tokens, strict=False):
        if token.token_type in _OPENING:
            is_log = previous is not None and previous.text.lower() in _LOGARITHMS
            starts.append(token.end + 1 if is_log and token.text == "(" else None)
        elif token.token_type is TokenType.COMMA and starts and starts[-1] is not None:
            starts[-1] = token.end + 1
        elif token.token_type in _CLOSING:
            start = starts.pop()
            if start is not None and text[start : token.start].strip():
                insertions += [(start, "nullif(greatest("), (token.start, ", 0), 0)")]
    for position, addition in sorted(insertions, reverse=True):
        text = text[:position] + addition + text[position:]
    return text
