"""Which file may be written: one of a known format, in a folder that exists, and never an input."""

import glob
import os
import re
from collections.abc import Collection, Iterable
from pathlib import Path, PurePath

from ...engines.gateway import Gateway
from ...errors import TwowayError
from ..placing import resolved
from ..store import fold


def checked_target(path: object, endings: Collection[str]) -> tuple[Path, str]:
    """The file, and the ending of the name that it was given by."""
    target = resolved(path)
    ending = PurePath(str(path)).suffix.lower()
    if ending not in endings:
        raise TwowayError(
            f"The ending of {str(path)!r} does not say which format to write. Use one of "
            f"{', '.join(endings)}."
        )
    if target.exists() and not target.is_file():
        raise TwowayError(f"{str(path)!r} exists and is not a file. Choose another name.")
    if not target.parent.is_dir():
        raise TwowayError(f"There is no folder {str(target.parent)!r}. Make it, or name another.")
    return target, ending


def refuse_inputs(gateway: Gateway, target: Path, sources: Iterable[str | None]) -> None:
    """`sources` are files, globs or tables. A view stands for every file that views read."""
    if not target.exists():
        return
    patterns = [source for source in sources if source]
    views = gateway.run("results/saving.views")
    names = {fold(pattern.rpartition(".")[2].strip('"')) for pattern in patterns}
    if any(fold(name) in names for name, _ in views):
        for _, sql in views:
            # DuckDB writes the file of FROM 'x.csv' back as a quoted name.
            quoted = re.findall(r"""(['"])((?:(?!\1).|\1\1)+)\1""", sql)
            patterns += [text.replace(2 * quote, quote) for quote, text in quoted]
    patterns += [path for (path,) in gateway.run("publishing/files.paths")]
    for pattern in patterns:
        if _reads(os.path.expanduser(pattern), target):
            raise TwowayError(
                f"{str(target)!r} is an input ({pattern}), and is never replaced. Choose another "
                "name for the output."
            )


def _reads(pattern: str, target: Path) -> bool:
    files = [pattern] if os.path.exists(pattern) else glob.glob(pattern, recursive=True)
    if files or os.path.isabs(pattern):
        return any(os.path.exists(file) and target.samefile(file) for file in files)
    # The fit was made in another working folder, so only the end of its path can be compared.
    parts = [part for part in PurePath(pattern).parts if part != ".."]
    return bool(parts) and (target.match(os.path.join(*parts)) or target.name == parts[-1])
