"""The warnings that belong to the operator, whatever the equations mean."""

from __future__ import annotations

from collections.abc import Sequence

from fracepi.solvers.problem import Doubt, Stats


def operator_doubts(doubts: Sequence[Doubt], names: Sequence[str], stats: Stats) -> dict[str, str]:
    """Messages by kind: a large initial jump, and growth that the operator turns into decay."""
    messages = {}
    for doubt in doubts:
        if doubt.kind == "jump":
            after = stats.after_jump[doubt.state]
            messages[doubt.kind] = (
                f"the initial jump is large: {names[doubt.state]} goes at once from "
                f"{after - doubt.amount:.6g} to {after:.6g}. This operator does that unless the "
                "rates start at zero; the continuous start, or Caputo, avoids it"
            )
        elif doubt.kind == "pole":
            messages[doubt.kind] = (
                "a growth rate at the start is above 1/a, so this operator turns that growth into "
                "decay (det(I - aJ) < 0). The run solves the equation, but the decay is an "
                "artefact; raise the order, or use Caputo"
            )
    return messages
