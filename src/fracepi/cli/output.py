"""What commands print and write."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from fracepi._files import PathLike, check_writable, write_files
from fracepi.errors import InputError

_OTHER_FORMATS = (".xlsx", ".xls", ".ods", ".mat", ".parquet")


def tell(message: str) -> None:
    """Say something beside the result, on stderr."""
    print(message, file=sys.stderr)


def check_outputs(*outputs: Path | None, inputs: Iterable[PathLike] = ()) -> None:
    """Refuse, before any work, outputs that cannot be written or that would destroy a file."""
    read = {Path(path).resolve() for path in inputs}
    written: set[Path] = set()
    for path in filter(None, outputs):
        check_writable(path)
        if path.suffix.lower() in _OTHER_FORMATS:
            raise InputError(f"cannot write a {path.suffix} file; end the name in .csv or .json")
        if path.resolve() in read:
            raise InputError(f"{path} is an input of this command; choose another output name")
        if path.resolve() in written:
            raise InputError(f"{path} is given for two outputs; give each its own name")
        written.add(path.resolve())


def save(contents: Mapping[PathLike, str | bytes]) -> None:
    """Write all of a command's files together, and name them."""
    write_files(contents)
    for path in contents:
        tell(f"wrote {path}")


def table_text(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Aligned columns: text to the left, numbers to the right with six significant digits."""
    body = [list(row) for row in rows]
    numeric = [
        any(isinstance(row[column], int | float) for row in body) for column in range(len(header))
    ]
    cells = [list(header)] + [[_cell(value) for value in row] for row in body]
    widths = [max(len(row[column]) for row in cells) for column in range(len(header))]
    return "\n".join(
        "  ".join(
            cell.rjust(width) if right else cell.ljust(width)
            for cell, width, right in zip(row, widths, numeric, strict=True)
        ).rstrip()
        for row in cells
    )


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if 1e5 <= abs(value) < 1e12 else f"{value:,.6g}"
    return "" if value is None else str(value)
