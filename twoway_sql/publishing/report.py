"""`report`: one web page that compares fits, and needs nothing else."""

import os
from collections.abc import Sequence
from pathlib import Path

from ..results.placing import put_in_place, refusal, resolved, workspace
from ..results.snapshot import Snapshot
from .selection import Database, chosen, opened


def report(
    db: Database, target: str | os.PathLike[str], *, fits: Sequence[str] | None = None
) -> None:
    """Write one self-contained HTML page that compares fits, with their tables and figures.

    An earlier report at the target is replaced. Anything else there is refused. No cell is
    suppressed: for a disclosure review, report on a file that `publish` wrote with `min_cell`.

    Args:
        db: The database that holds the fits: a path or a connection.
        target: The file to write.
        fits: The names of the fits, in the order to show them. By default all.
    """
    # matplotlib takes half a second to import.
    from .page import OPENING, page

    path = resolved(target)
    with opened(db) as store, workspace(path) as scratch:
        _check_replaceable(path, OPENING)
        snapshots = [Snapshot.take(store, name) for name in chosen(store, fits)]
        new = scratch / "report.html"
        new.write_bytes(page(store.gateway, snapshots).encode())
        _check_replaceable(path, OPENING)
        put_in_place(new, path)


def _check_replaceable(target: Path, opening: str) -> None:
    if target.is_file():
        with target.open("rb") as file:
            if file.read(len(opening)) == opening.encode():
                return
    if target.exists():
        raise refusal(target, "exists and is not a report of twoway_sql")
