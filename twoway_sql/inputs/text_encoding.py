"""Makes text UTF-8, which is what DuckDB reads."""

import codecs
import re
from collections.abc import Iterator

from ..errors import TwowayError
from ..jobs.job import Job
from .file_paths import File, scratch_path

# Small enough to stay in the processor's cache while it is searched several times.
_BLOCK = 2**19
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Windows-1252 leaves five bytes undefined. With a character for each, distinct ids stay distinct
# whatever the real code page is.
_WINDOWS = "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(256))
_ESCAPED = {0xDC00 + byte: _WINDOWS[byte] for byte in range(128, 256)}
# An accented letter in UTF-8, which no text in Windows-1252 has by chance.
_UTF8_LETTER = re.compile(rb"[\xc3-\xc5][\x80-\xbf]|^\xef\xbb\xbf")


def blocks(job: Job, file: File) -> Iterator[bytes]:
    with open(file.path, "rb") as stream:
        while block := stream.read(_BLOCK):
            job.pause()
            yield block


def known_encoding(name: str) -> str:
    try:
        "a".encode(name)
    except (LookupError, UnicodeError):
        raise TwowayError(
            f"encoding is {name!r}, which is not known. Give one such as utf-8, cp1250 or gbk."
        ) from None
    return name


def as_text(value: bytes) -> str:
    """UTF-8 if it can be, and else Windows-1252."""
    try:
        return value.decode()
    except UnicodeDecodeError:
        return _as_windows(value)


def guess_warning(label: str) -> str:
    return (
        f"{label} is not UTF-8, or only partly, and was read as Windows-1252 where it is not. If "
        "letters in names or ids look wrong, name its encoding, as in encoding='cp1250'."
    )


def as_utf8(job: Job, file: File, given: str | None = None) -> File:
    """The file itself, or a copy with the same lines."""
    encoding = known_encoding(given) if given else _declared_encoding(file.start(4096))
    is_plain = encoding is None or codecs.lookup(encoding).name in ("utf-8", "utf-8-sig")
    if is_plain and _is_utf8(job, file):
        if not file.start(3).startswith(codecs.BOM_UTF8):
            return file
        encoding = "utf-8"
    copy = File(file.label, scratch_path(job))
    with open(copy.path, "w", encoding="utf-8", newline="") as target:
        texts = _decoded(job, file, encoding, given) if encoding else _guessed(job, file)
        for count, text in enumerate(texts):
            if "\0" in text:
                raise _not_text(file)
            target.write(text if count else text.removeprefix("\ufeff"))
    return copy


def _declared_encoding(start: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    # In UTF-16, every second byte of a digit or a separator is zero.
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 > 10 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _is_utf8(job: Job, file: File) -> bool:
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        for block in blocks(job, file):
            if b"\0" in block:
                raise _not_text(file)
            if decoder.getstate()[0] or not block.isascii():
                decoder.decode(block)
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        return False
    return True


def _decoded(job: Job, file: File, encoding: str, given: str | None) -> Iterator[str]:
    try:
        yield from codecs.iterdecode(blocks(job, file), encoding)
    except UnicodeError as error:
        raise TwowayError(
            f"{file.label} is not all in the encoding {given!r} ({error}). Correct that option, or "
            "leave it out."
            if given
            else f"{file.label} starts as {encoding.upper()}, but is cut short or goes on in "
            "another encoding. Export it again as UTF-8."
        ) from error


def _guessed(job: Job, file: File) -> Iterator[str]:
    job.warn(guess_warning(file.label))
    if any(map(_UTF8_LETTER.search, blocks(job, file))):
        # Parts were joined. Read as one encoding, a name that is in both would be two ids.
        for text in codecs.iterdecode(blocks(job, file), "utf-8", "surrogateescape"):
            yield text.translate(_ESCAPED)
    else:
        yield from map(_as_windows, blocks(job, file))


def _as_windows(value: bytes) -> str:
    return codecs.charmap_decode(value, "strict", _WINDOWS)[0]  # type: ignore[arg-type]


def _not_text(file: File) -> TwowayError:
    return TwowayError(
        f"{file.label} is not a text file, or is damaged: it holds zero bytes. Give it the ending "
        "of its real format, or export it again."
    )
