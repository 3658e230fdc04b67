"""The stability of equilibria under stays or delays, and the delay at which it is lost."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from fracepi._arrays import Array
from fracepi.analysis.equilibria.characteristic import MOST_UNKNOWNS, Characteristic, Undecided
from fracepi.analysis.equilibria.stability import spectrum
from fracepi.analysis.r0.disease_free import left_null_space
from fracepi.analysis.structure.graph import CompartmentGraph, first_operator
from fracepi.errors import InputError
from fracepi.expressions.derivatives import VectorField
from fracepi.expressions.tree import Symbol, names_in
from fracepi.model.file.structure import FIXED
from fracepi.model.interface import resolve, structure_of
from fracepi.model.twin import twin_of
from fracepi.model.values.setting import Setting
from fracepi.operators import Coefficients

IN_TRANSIT = (
    "The equations keep a total that includes people who are part way through a delay. Where runs "
    "settle then depends on the history, and this state is only an example. Write the delay as a "
    "flow with `after` to get the one that they reach."
)
TALLY_IN_TRANSIT = (
    "A compartment that no equation reads holds people who are part way through a delay, and its "
    "value here leaves them out. Write the delay as a flow with `after` to count them."
)
_STRETCH = Symbol("(stretch)")
_RATIO = 1.2  # between the delays that are tried
_MOST_UNKNOWNS_IN_A_SCAN, _MOST_POINTS_IN_A_SCAN = 30, 10_000


class Remembering:
    def __init__(self, graph: CompartmentGraph) -> None:
        self._graph, self._original = graph, structure_of(graph.model)
        exits = self._original.memory.exits
        self._unknowns = math.inf if graph.is_large else len(graph.live) + len(exits)

    @cached_property
    def _characteristic(self) -> Characteristic:
        return Characteristic(self._graph)

    @cached_property
    def _twin(self) -> VectorField:
        """Its rates and its flows with `after`. A last constant stretches the fixed stays."""
        twin = twin_of(self._original, _STRETCH).structure
        wider = replace(twin, constants=(*twin.constants, _STRETCH.name))
        vars(wider)["definitions"] = twin.definitions
        flows = [Symbol(way.flow) for way in self._original.memory.exits]
        return VectorField(wider, [*twin.rates, *flows])

    def stability(self, state: Array, neutral: int, setting: Setting) -> tuple[bool | None, str]:
        """The verdict, and a sentence on how it was reached."""
        if self._unknowns > MOST_UNKNOWNS:
            return None, "Stability under stays or delays was not tried, since the model is large."
        if self.in_transit(state, setting, self._graph.live):
            return None, IN_TRANSIT
        try:
            count = self._roots(state, neutral, setting)
        except Undecided as reason:
            return None, str(reason)
        roots = {0: "no root", 1: "1 root"}.get(count, f"{count} roots")
        return not count, f"The characteristic equation has {roots} with a positive real part."

    def in_transit(self, state: Array, setting: Setting, among: list[int]) -> bool:
        """Whether a total that the twin keeps leaves out people whom a delay holds here."""
        graph = self._graph
        if not graph.has_delays or not among or self._unknowns > MOST_UNKNOWNS:
            return False
        values, jacobian = self._twin.linearise(state, [*setting.constants_at(), 1.0])
        equations, everyone = self._kernels(setting), list(range(graph.size))
        with suppress(Undecided):
            near = self._characteristic.at(
                state, values[graph.size :], setting, equations, everyone
            )
            held = np.einsum("ilj,l->ij", near.slopes[..., everyone], near.lags)[among]
            # The few cases that were put back to find a state without infection do not matter.
            held = held if state[graph.infected].any() else held @ state[:, None]
            block = jacobian[among][:, among]
            if np.isfinite(block).all() and held.any():
                laws = left_null_space(block, block)
                return bool((np.abs(laws.T @ held) > 1e-9 * np.abs(held).max(axis=0)).any())
        return False

    def _roots(
        self, state: Array, neutral: int, setting: Setting, stretch: float = 1.0, **limit: int
    ) -> int:
        graph = self._graph
        values, jacobian = self._twin.linearise(state, [*setting.constants_at(), stretch])
        if not np.isfinite(block := jacobian[graph.live][:, graph.live]).all():
            raise Undecided("The equations have no derivative here.")
        speeds = np.abs(spectrum(block, neutral))
        flows, equations, kept = values[graph.size :], self._kernels(setting), graph.live
        near = self._characteristic.at(state, flows, setting, equations, kept, stretch)
        count = near.unstable_roots(speeds[speeds > 0], **limit)
        if count < 0 or not (count or speeds.all()):  # The twin has the same roots at 0.
            raise Undecided(
                "A root lies on the edge of stability, so the linearisation cannot decide."
            )
        return count

    def critical_delay(self, state: Array, neutral: int) -> tuple[float | None, list[str]]:
        """The longest delay, when all are scaled together until stability is first lost."""
        graph, setting = self._graph, resolve(self._graph.model)
        if not graph.has_delays and all(w.kind != FIXED for w in self._original.memory.exits):
            return None, []
        if self._unknowns > _MOST_UNKNOWNS_IN_A_SCAN:
            return None, ["No critical delay was sought, since the model is large."]
        if self.in_transit(state, setting, graph.live):
            return None, []
        scaled, how = self._scaled_parameters()
        longest = float(self._characteristic.delays(resolve(graph.model, None, scaled)).max())
        jacobian = graph.rates.linearise(state, graph.constants)[1][graph.live][:, graph.live]
        if not longest or not np.isfinite(jacobian).all():
            return None, []
        laws = np.linalg.svd(jacobian)[0][:, len(jacobian) - neutral :].T

        def moved(factor: float, start: Array) -> tuple[Array, Setting, float]:
            values = {name: factor * value for name, value in scaled.items()}
            setting, stretch = resolve(graph.model, None, values), 1.0 if scaled else factor
            return self._followed(start, [*setting.constants_at(), stretch], laws), setting, stretch

        def is_stable(there: Array, setting: Setting, stretch: float) -> bool:
            most = _MOST_POINTS_IN_A_SCAN
            return not self._roots(there, neutral, setting, stretch, most_points=most)

        def branch(
            ratio: float, end: float
        ) -> Iterator[tuple[float, tuple[Array, Setting, float]]]:
            there = state
            with suppress(Undecided, InputError):  # The equilibrium exists no further.
                for k in range(ratio < 1, math.ceil(math.log(end, ratio)) + 1):
                    yield ratio**k, (found := moved(ratio**k, there))
                    there = found[0]

        lowest = min(equation.beta for equation in self._kernels(setting))
        fastest = np.abs(spectrum(jacobian, 0)).max() ** (1 / lowest) * longest or 1.0
        shorter = [*branch(1 / _RATIO, np.clip(0.05 / fastest, 1e-8, 0.01))][::-1]
        last: tuple[float, Array] | None = None
        for part in (shorter, branch(_RATIO, np.clip(100 / fastest, 100, 1e8))):
            for factor, found in part:
                try:
                    stable = is_stable(*found)
                except Undecided:
                    continue
                if stable:
                    last = factor, found[0]
                    continue
                if last is None:
                    return None, []
                low, high = last[0], factor
                with suppress(Undecided, InputError):  # Then it is on the edge.
                    while high - low > 1e-8 * high:
                        middle = (low + high) / 2
                        still = is_stable(*moved(middle, last[1]))
                        low, high = (middle, high) if still else (low, middle)
                return (low + high) / 2 * longest, [f"For the critical delay, {how}."]
        if last is None:
            return None, []
        return None, [f"It was stable at each delay tried, up to {last[0] * longest:.3g}; {how}."]

    def _kernels(self, setting: Setting) -> list[Coefficients]:
        return first_operator(setting.operator)._equations(self._graph.size)

    def _scaled_parameters(self) -> tuple[dict[str, float], str]:
        """Those of the delays, if all are in proportion to them; exp(-mu*tau) then follows."""
        model, linear = self._graph.model, self._characteristic
        trees = [*linear.lags, *(w.arguments["mean"] for w in linear.exits if w.kind == FIXED)]
        names = sorted(model.parameters.keys() & set[str]().union(*map(names_in, trees)))
        own = linear.delays(resolve(model))
        values = {name: model.parameters[name] if own.any() else 1.0 for name in names}
        together = " together, and the longest delay is given" * (len({*trees}) > 1)
        with suppress(InputError):
            once, half = (
                linear.delays(resolve(model, None, {name: k * x for name, x in values.items()}))
                for k in (1.0, 0.5)
            )
            if names and np.allclose(once, 2 * half, rtol=1e-9, atol=0):
                verb = "were" if len(names) > 1 else "was"
                return values, f"{', '.join(names)} {verb} scaled{together}"
        return {}, f"the delays alone were scaled{together}"

    def _followed(self, start: Array, constants: list[float], laws: Array) -> Array:
        """The nearby equilibrium with the same totals and the same empty compartments."""
        graph, state = self._graph, start.copy()
        free = [i for i in graph.live if start[i] or i in graph.signed]
        people = [i for i in free if i not in graph.signed]
        totals = np.zeros((len(laws), graph.size))
        totals[:, graph.live] = laws
        for _ in range(30):
            values, jacobian = self._twin.linearise(state, constants)
            rows = np.concatenate([jacobian[graph.live], totals])
            misses = np.append(values[graph.live], totals @ (state - start))
            sizes = np.abs(rows) @ np.abs(state)
            emptied = np.abs(state[people]) < 1e-30 * start[people]  # Its scale would underflow.
            if emptied.any() or not np.isfinite(misses + sizes).all():
                break
            if (np.abs(misses) <= 1e-11 * sizes).all():
                if (state[people] > 1e-6 * start[people]).all():
                    return state
                break
            units, sizes = np.where(state[free], state[free], 1.0), np.where(sizes, sizes, 1.0)
            step = np.linalg.lstsq(rows[:, free] * units / sizes[:, None], misses / sizes)[0]
            state[free] -= units * step
        raise Undecided
