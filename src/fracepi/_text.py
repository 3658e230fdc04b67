"""Reading users' files, however they were saved."""

from __future__ import annotations

import codecs
import os
from pathlib import Path

from fracepi.errors import InputError

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# What Windows saves as "ANSI". Among all known encodings, a few accents match many by chance.
_CODE_PAGES = [f"cp{page}" for page in (*range(1250, 1258), 874, 932, 949, 950)] + ["gb18030"]


def read_bytes(path: str | os.PathLike[str], limit: int, error: type[InputError]) -> bytes:
    """The file's bytes, or `error` if it cannot be read or has more than `limit` of them."""
    try:
        with Path(path).open("rb") as file:
            too_large = os.fstat(file.fileno()).st_size > limit
            data = b"" if too_large else file.read(limit + 1)  # A pipe has no size.
    except FileNotFoundError:
        raise error(f"{path}: no such file; check the path") from None
    except IsADirectoryError:
        raise error(f"{path} is a folder; give the path of a file") from None
    except (OSError, ValueError) as problem:
        raise error(f"{path}: cannot read it ({problem}); check the path") from None
    if too_large or len(data) > limit:
        raise error(f"{path} is over the limit of {limit / 2**20:g} MiB; use a smaller file")
    return data


def decode(data: bytes) -> tuple[str, str] | None:
    """The text, with plain line feeds, and the name of its encoding; `None` if it is not text."""
    for encoding in _likely_encodings(data):
        try:
            text = data.decode(encoding)
        except UnicodeError:
            continue
        if "\0" not in text:
            text = text.lstrip("\ufeff").rstrip("\x1a")
            return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n"), encoding
    return None


def _likely_encodings(data: bytes) -> list[str]:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return [encoding]
    head = data[:4096]
    if b"\0" in head:
        return ["utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"]
    try:
        data.decode()
    except UnicodeError:
        return _legacy_encodings(data)
    return ["utf-8"]


def _legacy_encodings(data: bytes) -> list[str]:
    """Windows-1252 if it reads as well as any other code page, as it is by far the commonest."""
    from charset_normalizer import from_bytes

    matches = from_bytes(data, cp_isolation=_CODE_PAGES)
    best = matches.best()
    if best is None:
        return ["cp1252"]
    western = any(
        "cp1252" in match.could_be_from_charset
        and match.chaos <= best.chaos + 0.05
        and match.coherence >= best.coherence - 0.1
        for match in matches
    )
    return ["cp1252"] if western else [best.encoding, "cp1252"]
