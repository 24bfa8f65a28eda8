"""pandas, Polars and Arrow tables, put in a form that DuckDB reads without guessing."""

from collections import Counter
from typing import Any


def prepare(data: Any) -> Any:
    """The same values, in types that DuckDB has. The user's object is not changed."""
    library = type(data).__module__.split(".")[0]
    if library == "polars" and hasattr(data, "collect_schema"):
        import polars as pl

        wide = [name for name, kind in data.collect_schema().items() if str(kind).endswith("128")]
        return data.lazy().with_columns(pl.col(wide).cast(pl.String)).collect()
    if hasattr(data, "select_dtypes") and hasattr(data, "reset_index"):
        return _from_pandas(data)
    return data


def ambiguous_names(data: Any) -> list[str]:
    """Column names that differ only in case. DuckDB would find the first under both."""
    names = getattr(getattr(data, "schema", None), "names", None)
    if not isinstance(names, list):
        names = list(map(str, getattr(data, "columns", [])))
    counts = Counter(name.lower() for name in names)
    return [name for name in names if counts[name.lower()] > 1]


def _from_pandas(frame: Any) -> Any:
    import pandas as pd

    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    frame = frame.reset_index(level=levels) if levels else frame.copy(deep=False)
    for position in range(frame.shape[1]):
        column = frame.iloc[:, position]
        if isinstance(column.dtype, pd.CategoricalDtype):
            if pd.api.types.infer_dtype(column.cat.categories) in ("interval", "period"):
                frame.isetitem(position, column.cat.rename_categories(str))
            continue
        # DuckDB judges a column of objects by a sample, and would round 0.5 among integers.
        kind = pd.api.types.infer_dtype(column) if column.dtype.kind == "O" else "plain"
        if kind in ("mixed-integer-float", "integer-na"):
            frame.isetitem(position, column.astype(float))
        elif kind in ("mixed", "mixed-integer", "period", "interval"):
            frame.isetitem(position, column.astype(object).map(str, na_action="ignore"))
    return frame
