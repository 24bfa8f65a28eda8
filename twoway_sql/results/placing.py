"""Puts a finished file or folder in the place of an earlier one, in one step."""

import ctypes
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..errors import TwowayError

_AT_FDCWD = -100
# RENAME_EXCHANGE on Linux, and RENAME_SWAP on macOS.
_EXCHANGE = 2


def resolved(target: object) -> Path:
    """Links are followed, so that a link to a publication stays a link."""
    if not isinstance(target, str | os.PathLike) or not os.fspath(target):
        raise TwowayError(f"The target must be a path, not {target!r}.")
    return Path(os.path.realpath(os.path.expanduser(target)))


@contextmanager
def workspace(target: Path) -> Iterator[Path]:
    """A private folder beside the target, because a rename cannot cross file systems."""
    try:
        with tempfile.TemporaryDirectory(prefix=".twoway-", dir=target.parent) as folder:
            yield Path(folder)
    except OSError as error:
        raise TwowayError(
            f"{str(target)!r} cannot be written: {error.strerror or error}. Check that its folder "
            "exists, its permissions and the free disk space."
        ) from error


def put_in_place(new: Path, target: Path) -> None:
    """`new` is in a workspace, which takes any earlier folder with it when it goes."""
    if target.exists():
        # Whoever was kept from reading the earlier one is kept from reading this one.
        shutil.copymode(target, new)
        if hasattr(os, "chown") and target.stat().st_gid != new.stat().st_gid:
            os.chown(new, -1, target.stat().st_gid)
    if not target.is_dir():
        os.replace(new, target)
    elif not _exchange(new, target):
        earlier = new.with_name("earlier")
        os.rename(target, earlier)
        try:
            os.rename(new, target)
        except BaseException:
            os.rename(earlier, target)
            raise


def _exchange(first: Path, second: Path) -> bool:
    """Swap two folders at once, where the system and the file system can."""
    if sys.platform == "win32":
        return False
    library, one, other = ctypes.CDLL(None), os.fsencode(first), os.fsencode(second)
    if hasattr(library, "renameat2"):
        return library.renameat2(_AT_FDCWD, one, _AT_FDCWD, other, _EXCHANGE) == 0
    return hasattr(library, "renamex_np") and library.renamex_np(one, other, _EXCHANGE) == 0


def refusal(target: Path, reason: str) -> TwowayError:
    return TwowayError(
        f"{str(target)!r} {reason}, so it is not replaced. Choose another target, or remove it "
        "yourself."
    )
