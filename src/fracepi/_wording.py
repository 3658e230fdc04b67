"""Numbers, counts and tables as text for people."""

from __future__ import annotations

from collections.abc import Sequence


def number_text(value: float, digits: int) -> str:
    """Significant digits, but a large number, such as a population, in full."""
    whole = 10.0 ** (digits - 1) <= abs(value) < 1e12
    return f"{value:,.0f}" if whole else f"{value:,.{digits}g}"


def plural(noun: str, count: int) -> str:
    """The noun as it stands after the count."""
    return noun if count == 1 else f"{noun}s"


def aligned(rows: Sequence[Sequence[str]]) -> str:
    """A plain table, with each column flush left."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
