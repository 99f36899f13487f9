"""Compares model and data before the first step. `check`, `run` and `attach` all call `compare_start`."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from biasengine.arrays import Floats
from biasengine.core.action import Action, Bias, Collective, source_of, subject
from biasengine.core.graph import Graph
from biasengine.core.planning import make_plan, rest_of_forward
from biasengine.core.variable import Variable
from biasengine.errors import RunError, warn
from biasengine.hosts.dynamics import DynamicsHost
from biasengine.inference.mismatch import Comparison, Errors
from biasengine.inference.nmr.violations import BoundedDistances
from biasengine.inference.saxs.curves import Curve
from biasengine.inference.saxs.sizes import Scattering
from biasengine.replicas.lockstep import run_together
from biasengine.replicas.world import World

_Q_AXIS = "q (1/Å)"


@dataclass(frozen=True)
class _Start:
    """One action with measured data, in one replica."""

    label: str
    subject: str
    comparison: Comparison | BoundedDistances
    notes: list[str]
    misuse: str


def compare_start(hosts: Sequence[DynamicsHost], world: World) -> list[str] | None:
    """Warn of what looks wrong, and return lines on how the replicas' present positions fit the data.

    All ranks call it, and only the root warns and gets lines. No history changes and no random number is used up.
    If a replica has no positions yet, nothing is done and the result is None.
    """
    if not any(world.allgather("measured data", any(_with_data(host.graph) for host in hosts))):
        return []
    if not all(world.allgather("positions", all(host.read().any() for host in hosts))):
        return None
    return compare_graphs({host.graph: partial(host.load, host.context.getStepCount()) for host in hosts}, world)


def compare_graphs(loaders: Mapping[Graph, Callable[[], None]], world: World) -> list[str]:
    """The same for graphs without hosts. Each comes with a function that loads its positions."""
    starts: list[_Start] = []
    rehearsals = {graph.environment.replica: _rehearse(graph, load, starts) for graph, load in loaders.items()}
    run_together(rehearsals, world, "the start")
    by_action: dict[str, list[_Start]] = {}
    for start in (start for part in world.gather("the start's fit", starts) for start in part):
        by_action.setdefault(start.label, []).append(start)
    return [line for replicas in by_action.values() for line in _report(replicas)]


def warn_without_structure(graph: Graph) -> None:
    """Give those warnings that follow from the input alone."""
    for action in _with_data(graph):
        for text in filter(None, [_comparison(graph, action, evaluated=False).doubt_of_data(), _misuse(graph, action)]):
            action.warn(text)


def _report(replicas: list[_Start]) -> Iterator[str]:
    """Replicas that have the same data are judged by their average, and each kind of warning is given once."""
    name = replicas[0].subject
    groups: dict[bytes, list[Any]] = {}
    for start in replicas:
        groups.setdefault(start.comparison.measured.tobytes(), []).append(start.comparison)
    averages = [type(group[0]).average(group) for group in groups.values()]
    doubts = {kind: text for average in reversed(averages) for kind, text in average.doubts().items()}
    for text in [*doubts.values(), *dict.fromkeys(start.misuse for start in replicas if start.misuse)]:
        warn(f"{name}: {text}")
    which = f" (the first of {len(groups)} sets of data)" if len(groups) > 1 else ""
    yield f"Start of {name}{which}: {averages[0].summary()}"
    yield from (f"  {note}" for note in replicas[0].notes)


def _with_data(graph: Graph) -> list[Action]:
    """The actions that have measured data. An observable that another action scores is left to that one."""
    described = {action: action.describe() for action in graph.actions}
    scored = [facts["metainference"]["predicted"] for facts in described.values() if "metainference" in facts]
    return [
        action
        for action, facts in described.items()
        if facts.keys() & {"metainference", "distance_restraints"}
        or (facts.get("observable", {}).get("measured") and facts["observable"]["predicted"] not in scored)
    ]


def _rehearse(graph: Graph, load: Callable[[], None], starts: list[_Start]) -> Collective:
    """Make the first step's exchange between replicas and its Monte Carlo moves, measure, and take them back."""
    load()
    frame, actions = graph.frame, _with_data(graph)
    sharing = [action for action in graph.actions if action.shares]
    plan = make_plan(graph.dependencies, len(graph.values), {}, [*actions, *sharing])
    histories = {action: action.save() for action in sharing}
    for call in plan.forward:
        try:
            if (action := call.actions[0]).shares:
                action.before_share(frame)
                yield from action.share(frame, True)
                rest_of_forward(action)(frame)
            else:
                call.run(frame)
        except RunError as error:
            where = f"replica {graph.environment.replica}, step {frame.step}, {subject(call.actions[0])}"
            raise RunError(f"{where}: {error}") from None
    found = {action: _comparison(graph, action) for action in actions}
    for action, comparison in found.items():
        if np.isfinite(comparison.predicted).all():  # otherwise the first step says what is wrong
            load()
            force, stride = _force(graph, action)
            pulled, notes = replace(comparison, force=force, stride=stride), action.describe().get("notes", [])
            starts.append(_Start(action.label, subject(action), pulled, notes, _misuse(graph, action)))
    for action, history in histories.items():
        action.restore(history)


def _force(graph: Graph, action: Action) -> tuple[float | None, int]:
    """The largest force on an atom (kJ/mol/nm) of the biases that act through the action, and their longest stride."""
    frame, upstream = graph.frame, graph.dependencies.upstream
    restraints = [bias for bias in graph.biases if not bias.flattens and action in upstream([bias])]
    if not restraints:
        return None, 1
    plan = make_plan(graph.dependencies, len(graph.values), dict.fromkeys(restraints, 1.0))
    for call in plan.forward:
        call.operation.forward(frame)
    frame.adjoints[:], frame.gradient[frame.rows_in_use] = plan.seeds, 0.0
    for call in plan.backward:
        call.operation.backward(frame)
    largest = np.linalg.norm(frame.gradient[graph.atoms], axis=1).max(initial=0.0)
    return float(largest) * graph.units.energy / graph.units.length, max(bias.stride for bias in restraints)


def _misuse(graph: Graph, action: Action) -> str:
    """A score must act exactly once."""
    facts = action.describe()
    if not (score := facts.get("metainference", facts.get("distance_restraints", {})).get("score")):
        return ""
    slot = next(slot for slot, value in enumerate(graph.values) if value.name == score)
    build, acting = graph.build, graph.dependencies.upstream(graph.biases)
    # Under REWEIGHT a bias is read for the weights, which does not apply it again.
    users = [
        subject(user)
        for user in graph.actions
        if user in acting and not getattr(user, "reweight", False)
        for value in build.needs[user].values
        if build.prepared[value.action].slot + value.index == slot
    ]
    if isinstance(action, Bias) and users:
        return f"it is a bias by itself, and {users[0]} applies {score} again, so the data count twice"
    if len(users) > 1:
        return f"{score} is applied by {' and by '.join(users)}, so the data count more than once"
    if not users and not isinstance(action, Bias):
        return f"nothing biases its score, so the data exert no force. To restrain the run, add BIASVALUE ARG={score}"
    return ""


def _comparison(graph: Graph, action: Action, evaluated: bool = True) -> Comparison | BoundedDistances:
    facts, values = action.describe(), graph.frame.values if evaluated else np.full(len(graph.values), np.nan)
    slots = {value.name: slot for slot, value in enumerate(graph.values)}
    if table := facts.get("distance_restraints"):
        sums = values[[slots[name] for name in table["predicted"]]] / graph.units.length**6
        upper = [np.inf if bound is None else bound for bound in table["upper"]]
        return BoundedDistances(sums, np.array([table["lower"], upper]), table["titles"])
    score = facts.get("metainference")
    data = score or facts["observable"]
    predicted = [slots[name] for name in data["predicted"]]
    # What the forward model knows about these values, also when METAINFERENCE scores them.
    source = source_of(graph.values[predicted[0]])
    details: dict[str, Any] = source.describe().get("observable", {})
    bounds = details.get("bounds") if all(graph.values[slot].action.word == source.word for slot in predicted) else None
    if details.get("predicted") != data["predicted"]:
        details = {}
    own_data = details.get("measured") == data["measured"]
    units = {graph.values[slot].output.unit for slot in predicted}
    measured = np.array(data["measured"], dtype=float)

    errors = None
    if score:
        first, of_mean = (values[[slots[name] for name in score[kind]]] for kind in ("sigma", "sigmaMean"))
        errors = Errors(
            first,
            of_mean,
            np.array(score["sigma_max"]),
            np.array(score["sigma_step"]),
            score["scale_range"],
            score["offset_range"],
            relative=score["likelihood"] == "LOGN",
        )
    return Comparison(
        values[predicted],
        measured,
        np.array(details["errors"], dtype=float) if own_data and details.get("errors") else None,
        units.pop() if len(units) == 1 else "",
        graph.units.length,
        bounds,
        errors,
        _scattering(graph, source, details, measured, own_data)
        if evaluated and details.get("x_label") == _Q_AXIS
        else None,
    )


def _scattering(graph: Graph, source: Action, details: dict[str, Any], measured: Floats, own_data: bool) -> Scattering:
    assert isinstance(source, Variable)
    sites = graph.units.length * source.whole(graph.frame, np.concatenate(graph.build.needs[source].rows))
    q = np.array(details["x"], dtype=float)
    if own_data and (whole := details.get("curve")):
        errors = np.array(whole["error"]) if whole.get("error") else None
        return Scattering.of(sites, q, Curve(np.array(whole["q"]), np.array(whole["intensity"]), errors, "1/A"))
    order = np.argsort(q)
    return Scattering.of(sites, q, Curve(q[order], measured[order], None, "1/A"))
