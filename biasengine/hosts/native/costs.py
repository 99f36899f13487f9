"""What a bias costs the thread that drives a GPU, in each host. All times are estimates, in µs.

The choice of host follows from the input alone, never from a clock, so that ranks and resumed runs agree on it.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass

from biasengine.core.action import Bias
from biasengine.core.graph import Graph
from biasengine.hosts.native.translation import Translator

_WAIT = 25.0  # for one blocking transfer. A CustomCVForce makes one for each variable, and a callback two
_NATIVE_FORCE = 10.0  # to copy the state to its inner context
_TABLE_ENTRY = 0.005  # OpenMM copies a whole table for any change
_WHOLE_READ = 0.014  # for each particle of the system
_CALL = 2 * _WAIT + 15.0  # which all biases in the callback share
_KIND, _ATOM, _TERM = 10.0, 0.01, 0.002  # in the callback: a kind of action; an atom to move; a pair of atoms
_INNER_PARTICLE = 0.15  # the callback evaluates a user's OpenMM force in a Context with all particles


@dataclass(frozen=True)
class Cost:
    """Of one bias at each step."""

    native: float
    callback: float  # without the call itself


def estimate(graph: Graph, bias: Bias, formula: Translator) -> Cost:
    particles, entries = graph.environment.n_atoms, sum(len(current()) for current in formula.tables.values())
    hill = _TABLE_ENTRY * entries / bias.advance_every if bias.advance_every else 0.0
    kinds = {type(action) for action in graph.dependencies.upstream([bias])}
    kernels = _KIND * len(kinds) + _ATOM * len(graph.dependencies.atoms_of([bias])) + _TERM * formula.terms
    return Cost(
        native=_NATIVE_FORCE + _WAIT * len(formula.variables) + hill,
        callback=kernels + formula.given_forces * (_WAIT + _INNER_PARTICLE * particles),
    )


def cheapest(graph: Graph, costs: Mapping[Bias, Cost], skips_idle_steps: bool) -> tuple[Collection[Bias], str]:
    """Which of the biases that can be native should be, and the figures behind that."""
    others = [bias for bias in graph.biases if bias not in costs]
    if others:
        rest = _CALL * min(sum(1 / stride for stride in {b.stride for b in others}), 1) if skips_idle_steps else _CALL
    else:  # without a callback, each pause reads all positions
        rest = _WHOLE_READ * graph.environment.n_atoms * min(sum(1 / stride for stride in graph.pauses), 1)
    all_native = rest + sum(cost.native for cost in costs.values())
    by_saving = sorted(costs, key=lambda bias: costs[bias].callback - costs[bias].native)
    # If no other bias keeps the callback, the one that gains least does.
    chosen = [bias for bias in by_saving[not others :] if costs[bias].native < costs[bias].callback]
    mixed = _CALL + sum(cost.native if bias in chosen else cost.callback for bias, cost in costs.items())
    if all_native <= mixed:
        callback = _CALL + sum(cost.callback for cost in costs.values())
        return list(costs), f"an estimated {all_native:.0f} µs a step, against {callback:.0f} in the callback"
    return chosen, f"an estimated {mixed:.0f} µs a step, against {all_native:.0f} with all that can be native"
