"""Planning: which actions a step needs, in what order, and which of them run as one call."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from biasengine.arrays import Floats, Ints
from biasengine.core.action import Action, Operation, kind_of
from biasengine.core.build_context import BuildContext
from biasengine.core.frame import Frame


class Dependencies:
    """The edges between a replica's prepared actions, and each action's depth among them."""

    def __init__(self, actions: Sequence[Action], build: BuildContext) -> None:
        self.actions, self.build = actions, build
        self.direct: dict[Action, set[Action]] = {}
        self.level: dict[Action, int] = {}
        makers: dict[int, Action] = {}
        mover: Action | None = None
        for action in actions:
            needs = build.needs[action]
            direct = self.direct[action] = set(needs.actions)
            for rows in needs.rows:
                direct.update(
                    makers.setdefault(row, action) for row in rows[rows >= build.environment.n_atoms].tolist()
                )
            direct.discard(action)
            if mover and (needs.rows or action.moves_atoms):
                direct.add(mover)
            # A mover waits for everything before it, since those actions must see the atoms unmoved.
            before = self.level.values() if action.moves_atoms else [self.level[other] for other in direct]
            self.level[action] = max(before, default=0) + 1
            mover = action if action.moves_atoms else mover

    def upstream(self, targets: Iterable[Action]) -> set[Action]:
        """The targets and all that they depend on."""
        found, stack = set(), list(targets)
        while stack:
            if (action := stack.pop()) not in found:
                found.add(action)
                stack.extend(self.direct[action])
        return found

    def rows_of(self, actions: Iterable[Action]) -> Ints:
        """The sorted rows of a frame that these actions read themselves."""
        rows = (rows for action in actions for rows in self.build.needs[action].rows)
        return np.unique(np.concatenate([np.zeros(0, np.int64), *rows]))

    def atoms_of(self, actions: Iterable[Action]) -> Ints:
        """The sorted real atoms on which these actions depend."""
        rows = self.rows_of(self.upstream(actions))
        return rows[rows < self.build.environment.n_atoms]


@dataclass(frozen=True)
class Call:
    operation: Operation
    name: str  # under which its time is reported
    actions: Sequence[Action]
    run: Callable[[Frame], None]  # the operation's `forward` or `backward`


@dataclass(frozen=True)
class Plan:
    forward: list[Call]
    backward: list[Call]
    seeds: Floats  # the adjoints with which the backward pass starts
    energy_slots: Ints


def make_plan(
    dependencies: Dependencies, n_slots: int, biases: Mapping[Action, float], others: Iterable[Action] = ()
) -> Plan:
    """Evaluate `others` and the biases, and differentiate the sum of the biases, each times its factor."""
    differentiated = dependencies.upstream(bias for bias, factor in biases.items() if factor)
    needed = dependencies.upstream([*biases, *others])
    groups: dict[tuple[int, type[Action], bool, Action | None], list[Action]] = defaultdict(list)
    for action in dependencies.actions:
        if action in needed:
            alone = action if action.shares or not _fuses(type(action)) else None
            groups[dependencies.level[action], type(action), action in differentiated, alone].append(action)

    forward, backward = [], []
    # By kind within a level, so that not even rounding depends on the order in which kinds are listed.
    ordered = sorted(groups.items(), key=lambda group: (group[0][0], group[0][1].__name__))
    for (_, kind, differentiate, _), actions in ordered:
        for operation in kind.fuse(actions, differentiate):
            name = kind_of(actions[0])
            if type(operation).forward is not Action.forward:
                forward.append(Call(operation, name, actions, operation.forward))
            if differentiate and type(operation).backward is not Action.backward:
                backward.append(Call(operation, name, actions, operation.backward))
    seeds, slots = np.zeros(n_slots), np.array([bias.slot for bias in biases], dtype=np.int64)
    seeds[slots] = list(biases.values())
    return Plan(forward, backward[::-1], seeds, slots)


def rest_of_forward(action: Action) -> Callable[[Frame], None]:
    """What runs after `share`. A subclass that changes `forward` alone must not be passed over."""
    methods = {"before_share", "after_share", "forward"}
    latest = next(own for kind in type(action).__mro__ if (own := methods & vars(kind).keys()))
    return action.forward if latest == {"forward"} else action.after_share


def _fuses(kind: type[Action]) -> bool:
    return any("fuse" in vars(base) for base in kind.__mro__ if base is not Action)
