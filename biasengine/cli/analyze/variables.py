"""Variables by label: those a run has logged, and those that PLUMED input computes from the frames."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from biasengine.cli.analyze.source import Chunk, Source
from biasengine.errors import InputError, nearest


@dataclass(frozen=True)
class Variable:
    label: str
    unit: str
    bounds: tuple[float, float] | None  # of the period

    @property
    def period(self) -> float | None:
        return self.bounds[1] - self.bounds[0] if self.bounds else None


def open_variables(
    source: Source, labels: Sequence[str], plumed: Path | None
) -> tuple[list[Variable], Iterator[Chunk]]:
    """The variables, and one pass over their values: frames × variables."""
    if plumed is None:
        raise InputError("trajectories hold no variables: define them in PLUMED input, and give that with --plumed")
    return _computed(source, labels, plumed)


def _computed(source: Source, labels: Sequence[str], plumed: Path) -> tuple[list[Variable], Iterator[Chunk]]:
    from biasengine.graph.graph import Graph
    from biasengine.graph.scope import Environment
    from biasengine.plumed.reader import read_file

    structure = source.named_atoms()
    masses = source.masses(structure.indices)
    environment = Environment(len(structure), temperature=source.temperature, masses=masses, structure=structure)
    graph = Graph(read_file(plumed).actions, environment)
    slots = {value.name: slot for slot, value in enumerate(graph.values)}
    for label in labels:
        if label not in slots:
            raise InputError(f"there is no value {label}.{nearest(label, slots)}", plumed)
    wanted = [slots[label] for label in labels]
    outputs = [graph.values[slot].output for slot in wanted]

    def chunks() -> Iterator[Chunk]:
        for chunk in source.chunks(graph.atoms):
            values = np.empty((len(chunk.times), len(wanted)))
            for frame, positions in enumerate(np.ascontiguousarray(chunk.values)):
                graph.load(0, positions, None if chunk.boxes is None else chunk.boxes[frame].astype(float))
                values[frame] = graph.evaluate_all()[wanted]
            yield replace(chunk, values=values)

    return [
        Variable(name, graph.units.spell(o.unit), o.period) for name, o in zip(labels, outputs, strict=True)
    ], chunks()
