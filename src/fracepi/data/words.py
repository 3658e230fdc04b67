"""Comparing the words in headers and labels, whatever their case, accents and punctuation."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable

_WORD = re.compile(r"[^\W_]+")
_CAMEL_HUMP = re.compile(r"(?<=[a-z])(?=[A-Z])")


def words(text: str) -> list[str]:
    """`cumCases_total` gives `cum`, `cases`, `total`."""
    letters = unicodedata.normalize("NFKD", _CAMEL_HUMP.sub(" ", text))
    return _WORD.findall("".join(c for c in letters if not unicodedata.combining(c)).casefold())


def key(text: str) -> str:
    """`Country/Region` and `country_region` both give `countryregion`."""
    return "".join(words(text))


def fold(text: str) -> str:
    """Without case and extra spaces, but with the punctuation that tells `00+` from `00-`."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def listing(names: Iterable[object], most: int = 12) -> str:
    """Names for a message, in backticks."""
    every = list(names)
    shown = ", ".join(f"`{shorten(str(name))}`" for name in every[:most])
    return shown + (f" and {len(every) - most} more" if len(every) > most else "")


def shorten(text: str) -> str:
    return text if len(text) <= 60 else text[:57] + "..."
