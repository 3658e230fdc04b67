"""Numbers as people write them: decimal commas, thousands separators, and marks for "missing"."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence

from fracepi.errors import DataError

Cell = str | float
"""Text, or a number that a spreadsheet or DataFrame already knew to be one."""

_MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "n.a", "#n/a", "#na", "<na>", "nan", "nat", "null", "none", "missing"}
    | {"-", "--", "–", "—", ".", "..", "...", "…", "?", "\\n", "nd", "n.d.", "k.a."}
)
_OTHER_MARK = {".": ",", ",": "."}
_GROUPING_SPACE = re.compile(r"(?<=\d)[ '’](?=\d{3}(?!\d))")
_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


def _pattern(decimal: str) -> re.Pattern[str]:
    point, group = re.escape(decimal), re.escape(_OTHER_MARK[decimal])
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:{group}\d{{2,3}})*{group}\d{{3}})"  # Also 1,23,456.
    return re.compile(rf"[-+]?(?:{whole}(?:{point}\d*)?|{point}\d+)(?:[eE][-+]?\d+)?")


_NUMBER = {mark: _pattern(mark) for mark in _OTHER_MARK}


def is_missing(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.casefold() in _MISSING


def is_number(cell: Cell) -> bool:
    return to_number(cell, ".") is not None or to_number(cell, ",") is not None


def holds_numbers(cells: Iterable[Cell]) -> bool:
    """Whether a column is one of numbers, perhaps with a few slips, and not one of labels."""
    filled = [cell for cell in cells if not is_missing(cell)]
    numbers = {cell for cell in set(filled) if is_number(cell)}
    return bool(numbers) and 2 * sum(cell in numbers for cell in filled) >= len(filled)


def to_number(cell: Cell, decimal: str) -> float | None:
    """The cell's finite value, or `None`."""
    if isinstance(cell, str):
        text = _tidy(cell)
        if not _NUMBER[decimal].fullmatch(text):
            return None
        cell = float(text.replace(_OTHER_MARK[decimal], "").replace(decimal, "."))
    return cell if math.isfinite(cell) else None


def evident_mark(cells: Iterable[Cell]) -> str | None:
    """The decimal mark, if some of the cells can be read with only one of the two."""
    votes = {".": 0, ",": 0}
    for cell in cells:
        if isinstance(cell, str) and ("." in cell or "," in cell):
            marks = [mark for mark in votes if _NUMBER[mark].fullmatch(_tidy(cell))]
            if len(marks) == 1:
                votes[marks[0]] += 1
    return max(votes, key=votes.__getitem__) if any(votes.values()) else None


def decimal_mark(cells: Sequence[Cell], elsewhere: str | None, separator: str | None) -> str:
    """A column's decimal mark. `elsewhere` is the mark evident in the rest of the file."""
    if mark := evident_mark(cells):
        return mark
    texts = [_tidy(cell) for cell in cells if isinstance(cell, str)]
    doubtful = [text for text in texts if _EITHER_WAY.fullmatch(text)]
    if not doubtful:
        return "."
    mark = doubtful[0][-4]
    if any(text[-4] != mark for text in doubtful):
        raise _which_mark(doubtful[0])
    bare = [float(text) for text in texts if text.isdecimal()]
    largest_bare = max([0.0, *bare, *(cell for cell in cells if not isinstance(cell, str))])
    smallest_marked = min(abs(float(text.replace(",", "."))) for text in doubtful)
    if 10 * smallest_marked < largest_bare < 1000 and largest_bare >= 100:
        return _OTHER_MARK[mark]  # 987 beside 1.012: the mark appears as counts pass a thousand.
    if elsewhere:
        return elsewhere
    if separator == ",":
        return "."
    raise _which_mark(doubtful[0])


def _which_mark(text: str) -> DataError:
    mark = text[-4]
    return DataError(
        f"`{text}` may be {text.replace(mark, '')} or {text.replace(mark, '.')}; give the decimal "
        "mark with `--decimal .` or `--decimal ,` (`decimal=` in Python)"
    )


def _tidy(text: str) -> str:
    if text.isdecimal():
        return text
    text = unicodedata.normalize("NFKC", text).replace("−", "-").replace("–", "-")
    text = _GROUPING_SPACE.sub("", text.removeprefix("'").removesuffix("%").strip())
    if text.startswith("(") and text.endswith(")"):  # Accountants' negatives.
        return "-" + text[1:-1]
    return "-" + text[:-1] if text.endswith("-") else text
