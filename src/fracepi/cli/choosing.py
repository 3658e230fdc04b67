"""From the shared options to a model."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, NamedTuple

from fracepi.errors import InputError

if TYPE_CHECKING:
    from fracepi.model.model import Model

# A comma separates assignments unless it is inside brackets, as in max(a, b).
_NEXT_ASSIGNMENT = re.compile(r",(?=[^(),=]+=)")


class OperatorOptions(NamedTuple):
    kind: str | None = None
    order: float | None = None
    fractal: float | None = None
    start: str | None = None


def chosen_model(
    name: str, scenario: str | None, settings: list[str] | None, operator: OperatorOptions
) -> Model:
    """The model that MODEL, `--scenario`, `--set` and the operator's options describe."""
    from fracepi.model.choosing import choose_operator
    from fracepi.model.loading import load

    model = choose_operator(load(name, scenario), *operator)
    values = {key: value for text in settings or () for key, value in assignments(text, "--set")}
    return model.with_values(values) if values else model


def with_changes(model: Model, changes: list[str] | None) -> Model:
    """The model with each `--change TIME:NAME=VALUE[,NAME=VALUE]`."""
    tables = []
    for text in changes or ():
        time, colon, rest = text.partition(":")
        if not colon or not time.strip():
            raise InputError(f"--change {text}: write TIME:NAME=VALUE, as in 60:beta=0.2")
        tables.append({**dict(assignments(rest, "--change")), "at": time.strip()})
    return model.with_changes(tables) if tables else model


def assignments(text: str, option: str) -> list[tuple[str, str]]:
    """The pairs in NAME=VALUE[,NAME=VALUE]."""
    pairs = []
    for part in _NEXT_ASSIGNMENT.split(text):
        name, _, value = (piece.strip() for piece in part.partition("="))
        if not name or not value:
            raise InputError(f"{option} {text}: write NAME=VALUE, as in beta=0.2")
        pairs.append((name, value))
    return pairs
