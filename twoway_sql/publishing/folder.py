"""A publication as a folder of Parquet or CSV files, with a manifest that marks them as ours."""

import hashlib
import json
import re
from collections.abc import Sequence
from pathlib import Path
from urllib.parse import quote

from ..engines.gateway import Gateway
from ..results.markup import FORMULA_START, PLAIN_NUMBER
from ..results.placing import refusal
from ..results.store import Schema
from ..sql import Sql, aliased, identifier, joined, render

MANIFEST = ".twoway_sql.json"

_LONGEST_NAME = 160
_NUMERIC = re.compile(r"U?(TINY|SMALL|BIG|HUGE)INT|U?INTEGER|FLOAT|DOUBLE|DECIMAL\(.*\)")


def write(schema: Schema, tables: Sequence[str], folder: Path, format: str) -> None:
    """Write tables of a publication's database, a file each."""
    gateway, files = schema.gateway, {}
    folder.mkdir()
    for table in tables:
        relation, path = schema.qualify(table), folder / f"{file_stem(table)}.{format}"
        columns = joined(_csv_column(gateway, *item) for item in gateway.columns(relation).items())
        gateway.run(f"publishing/files.{format}", table=relation, path=str(path), columns=columns)
        files[path.name] = {"table": table, "sha256": _digest(path)}
    (folder / MANIFEST).write_text(json.dumps({"files": files}, indent=1) + "\n", encoding="utf-8")


def file_stem(table: str) -> str:
    """A name that is no path, option, hidden file, device or formula on any system."""
    stem = quote(table, safe="").replace(".", "%2E").replace("~", "%7E")
    stem = re.sub(r"^-", "%2D", stem)
    if len(stem) > _LONGEST_NAME:
        digest = hashlib.sha256(table.encode()).hexdigest()[:16]
        return f"{stem[:90]}~{digest}~{stem[-40:]}"
    return stem


def check_replaceable(target: Path) -> None:
    """Refuse a folder that holds anything but what an earlier publication put there."""
    if not target.exists():
        return
    if not target.is_dir():
        raise refusal(target, "exists and is not a folder")
    if target.samefile("."):
        raise refusal(target, "is the working folder")
    try:
        files = json.loads((target / MANIFEST).read_text(encoding="utf-8"))["files"]
        digests = {name: entry["sha256"] for name, entry in files.items()}
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        digests = {}
    for path in sorted(target.iterdir()):
        if path.name == MANIFEST and digests:
            continue
        if path.name not in digests or path.is_symlink() or not path.is_file():
            raise refusal(target, f"holds {path.name!r}, which was not published there")
        if _digest(path) != digests[path.name]:
            raise refusal(target, f"holds {path.name!r}, which has changed since it was published")


def _csv_column(gateway: Gateway, name: str, type: str) -> Sql:
    if _NUMERIC.fullmatch(type):
        return identifier(name)
    form = "as_json" if type.endswith("]") else "as_text"
    guarded = render(
        "publishing/files.csv_text",
        text=render(f"publishing/files.{form}", column=identifier(name)),
        plain_number=PLAIN_NUMBER,
        formula_start=FORMULA_START,
    )
    return aliased(guarded, name)


def _digest(path: Path) -> str:
    digest = hashlib.sha256()
    with path.open("rb") as file:
        while block := file.read(2**20):
            digest.update(block)
    return digest.hexdigest()
