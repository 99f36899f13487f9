"""The commonest small inputs as one kernel call: on a dipeptide, the graph's Python costs more than the dynamics."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from biasengine.actions.power_sum import term_table
from biasengine.arrays import Floats
from biasengine.graph.action import Action
from biasengine.graph.graph import Graph
from biasengine.graph.quantities import Units
from biasengine.kernels.short_step import short_step

_KINDS = {"DISTANCE": 0, "ANGLE": 1, "TORSION": 2}
_POWER_SUMS = ("RESTRAINT", "UPPER_WALLS", "LOWER_WALLS", "BIASVALUE")
_HILLS = ("METAD", "PBMETAD")


def short_cut_for(graph: Graph, *buffers: Floats) -> ShortCut | None:
    """None unless all biases act at every step, directly on plain variables, and at most one has hills."""
    upstream = graph.dependencies.upstream(graph.applied)
    needed = [action for action in graph.actions if action in upstream]
    variables = [action for action in needed if action not in graph.applied]
    built_in = all(action.built_in for action in needed)
    fits = built_in and graph.units == Units() and variables and all(map(_is_plain_variable, variables))
    for bias in graph.applied if fits else ():
        direct = all(graph.scope.prepared[value.action] in variables for value in getattr(bias, "arg", ()))
        acts = bias.stride == 1 and not bias.observe_every and getattr(bias, "gamma", 0.0) != 1.0
        fits = fits and bias.word in (*_POWER_SUMS, *_HILLS) and direct and acts
    if fits and sum(bias.word in _HILLS for bias in graph.applied) <= 1:
        return ShortCut(graph, sorted(variables, key=lambda action: _KINDS[action.word]), buffers)
    return None


def _is_plain_variable(action: Action) -> bool:
    return action.word in _KINDS and len(action.outputs) == 1 and not getattr(action, "cosine", False)


class ShortCut:
    """`evaluate()` works on the `buffers` for positions, forces and the cell. Call `refresh` when history changes."""

    def __init__(self, graph: Graph, variables: list[Any], buffers: tuple[Floats, ...]) -> None:
        place = np.zeros(len(graph.values), dtype=np.int64)
        place[[variable.slot for variable in variables]] = range(len(variables))
        # Each variable's atoms among the graph's; whether it is periodic, its place and its kind.
        rows = np.searchsorted(graph.atoms, [np.resize(variable.rows, 6) for variable in variables])
        facts = np.array([[not v.nopbc for v in variables], range(len(variables)), [_KINDS[v.word] for v in variables]])
        sums: list[Any] = [bias for bias in graph.applied if bias.word in _POWER_SUMS]
        terms = [(place[bias.inputs[t.argument]], t) for bias in sums for t in bias.terms() if t.output == 0]
        # Each term's variable, where the energy goes, and nowhere for the squared force.
        links = np.array(
            [[variable for variable, _ in terms], [len(variables)] * len(terms), [-1] * len(terms)], np.int64
        )
        self._fixed = (*buffers, rows, facts, links, term_table([term for _, term in terms]))
        self._hills: Any = next((bias for bias in graph.applied if bias.word in _HILLS), None)
        self._place = place
        self.refresh()

    def refresh(self) -> None:
        hills = self._hills
        if hills is None:
            changing = (np.zeros((3, 0), np.int64), np.zeros((0, 0)), np.zeros((0, 0)), 0, 0.0)
        elif hills.word == "PBMETAD":
            places = np.array([self._place[hills.inputs], *hills.places[1:]])
            changing = (places, hills.data, hills.layout, hills.rule, hills.kt)
        else:
            landscape = hills.landscape
            changing = (self._place[hills.inputs][None], landscape.data, landscape.layout, landscape.rule, 0.0)
        arguments: tuple[Any, ...] = (*self._fixed, *changing)
        self.evaluate: Callable[[], float] = partial(short_step, *arguments)
