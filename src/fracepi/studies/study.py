"""What is written down about a paper. Everything in it that is a number is computed later."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from fracepi.studies.claims import Check
from fracepi.studies.exhibits import Exhibit
from fracepi.studies.refits import Refit


class Scheme(NamedTuple):
    method: str
    note: str
    scenario: str | None = None


@dataclass(frozen=True)
class Study:
    """`name` is also the library model's. With `corrections`, there is a `NAME-printed` too."""

    name: str
    corrections: tuple[str, ...]
    assumptions: tuple[str, ...]
    figures: tuple[Exhibit, ...]
    schemes: tuple[Scheme, ...]
    checks: tuple[Check, ...]
    refits: tuple[Refit, ...] = ()
