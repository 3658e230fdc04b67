"""Cutting work into parts."""

from __future__ import annotations


def slices(count: int, size: int) -> list[slice]:
    """`count` items in order, `size` at a time. The last part may be shorter."""
    return [slice(first, first + size) for first in range(0, count, size)]
