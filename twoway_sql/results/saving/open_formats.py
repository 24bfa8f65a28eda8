"""CSV and Parquet, which DuckDB writes."""

import json
from dataclasses import replace
from pathlib import Path

from ...sql import Sql, render
from ..markup import FORMULA_START, PLAIN_NUMBER
from .columns import Export, Field

_PATTERNS = {"plain_number": PLAIN_NUMBER, "formula_start": FORMULA_START}


def write_csv(export: Export, path: Path) -> None:
    fields = [_guarded(export, field) for field in export.fields]
    table = Sql(f"({export.query(fields)})")
    export.gateway.run("publishing/files.csv", table=table, path=str(path), columns=Sql("*"))


def write_parquet(export: Export, path: Path) -> None:
    fields = [_narrowed(export, field) for field in export.fields]
    comments = json.dumps({field.name: field.comment for field in fields})
    export.gateway.run(
        "results/saving.parquet", query=export.query(fields), path=str(path), comments=comments
    )


def _guarded(export: Export, field: Field) -> Field:
    if field.kind != "text":
        return field
    field = field.as_text()
    if rows := export.count("starts_formula", field, **_PATTERNS):
        export.warn(
            f"In {rows:,} rows, a spreadsheet would take {field.name!r} for a formula, and CSV "
            "cannot mark it as text. Those values got an apostrophe. Every other format keeps "
            "them as they are."
        )
        guarded = render("publishing/files.csv_text", text=field.value, **_PATTERNS)
        return replace(field, value=guarded)
    return field


def _narrowed(export: Export, field: Field) -> Field:
    """DuckDB would write a 128-bit integer as a double."""
    if not field.type.endswith("HUGEINT"):
        return field
    field = export.exact(field, "Parquet", 10**38 - 1, tick=1)
    return field if field.kind == "text" else field.through("as_decimal", "DECIMAL(38,0)")
