"""The base of the actions that score atoms against a cryo-EM map."""

from __future__ import annotations

from collections.abc import Generator, Mapping
from typing import Any, ClassVar, Protocol

import numpy as np

from biasengine.arrays import Floats, Ints
from biasengine.core.build_context import BuildContext
from biasengine.core.definitions import digest
from biasengine.core.frame import Frame
from biasengine.core.history import Changes, Signature
from biasengine.core.keywords import Atoms, Flag, Integer, Number, OptionalNumber, Text, keyword
from biasengine.core.output_queue import TextFile
from biasengine.core.periodic import new_cell, set_cell
from biasengine.core.variable import Variable
from biasengine.errors import InputError, RunError
from biasengine.inference.em.replica_average import ReplicaAverage
from biasengine.inference.saxs.form_factors import places_of
from biasengine.inference.status_rows import row_file
from biasengine.io.fields import header
from biasengine.structure.structure import Structure


class MapModel(Protocol):
    """Predicts a map's data points from a list of the pairs of an atom and a point that count."""

    def list_pairs(self, positions: Floats, cell: Floats) -> bool:
        """Returns whether there are any."""

    def predict(self, positions: Floats, cell: Floats) -> Floats: ...

    def add_gradient(self, pulls: Floats, factor: float, rows: Ints, gradient: Floats) -> None:
        """Add `factor` times the gradient of pulls @ the latest prediction to the atoms' rows."""

    def levers(self, pulls: Floats) -> tuple[Floats, Floats]:
        """The positions that the latest prediction depends on, with the gradient by each."""


class MapScore(Variable):
    """The list of pairs changes the score, so it is history: it is kept as the positions that it was made for."""

    atoms: Atoms = keyword("The atoms that make the map, usually all but the hydrogens.")
    resolution: Number = keyword("The map's resolution.", unit="nm", positive=True)
    nl_stride: Integer = keyword("The steps between updates of the neighbour list.", default=50, minimum=1)
    scale: Number = keyword("A factor on the predicted map.", default=1.0)
    no_aver: Flag = keyword("Fit each replica to the map by itself.", default=False)
    temp: OptionalNumber = keyword("The temperature, if not the simulation's.", default=None, unit="K", positive=True)
    write_stride: Integer = keyword("Add to the status file every this many steps; 0: never.", default=10000, minimum=0)
    restart: Text = keyword("Whether to start from the status file.", default="AUTO", choices=("AUTO", "YES", "NO"))

    state_fields: ClassVar[tuple[str, ...]] = ("listed_at", "listed_cell", "average")
    free_keywords: ClassVar[tuple[str, ...]] = ("temp", "nl_stride", "status_file", "write_stride", "restart")

    model: MapModel
    observed: Floats
    status: TextFile | None = None

    def find_atoms(self, build: BuildContext) -> tuple[Structure, Ints]:
        """The structure that names the atoms, and their places in it."""
        self.rows, structure = build.rows(self.atoms), build.require_structure(self.word)
        if len(np.unique(self.rows)) < len(self.rows):
            raise InputError(f"ATOMS lists atom {np.bincount(self.rows).argmax() + 1} more than once")
        places = places_of(structure, self.rows)
        for row in self.rows[places < 0]:
            raise InputError(f"atom {row + 1} is not in {structure.source}")
        return structure, places

    def start_scoring(self, build: BuildContext, periodic: bool, decay: float, *common: Any) -> None:
        """Call from `prepare`. `common` are the numbers on which averaged replicas must agree, besides the data."""
        self.kt, self.length, self._periodic = build.kt(self.temp), build.units.length, periodic
        self.replicas = 1 if self.no_aver else build.environment.replicas
        self.average = ReplicaAverage(build.environment.replica, decay)
        self._common = digest(np.hstack([self.observed, self.kt, decay, self.scale, *common]).tobytes())
        self.shares, self.renewed_every = True, self.nl_stride
        self.listed_at, self.listed_cell = np.zeros((0, 3)), new_cell()
        self._no_cell, self._listed_for = new_cell(), tuple[Floats, ...]()
        self._has_warned = False
        self._build = build

    def open_status(self, build: BuildContext, name: str, columns: list[str]) -> None:
        self.status_name, self.status_columns = name, ["MD_time", *columns]
        if self.write_stride:
            self.status = row_file(build, name, self.status_columns, build.restarts(self.restart))

    def history_files(self) -> list[TextFile]:
        return [self.status] if self.status else []

    def history_signature(self) -> Signature:
        return {"the number of replicas": str(self.replicas)}

    def convert_history(self, state: Mapping[str, np.ndarray], changes: Changes) -> str:
        return "its neighbour list and its sampled parameters start again from the input"

    @property
    def joins_replicas(self) -> bool:
        return self.replicas > 1

    def list_depends_on(self) -> tuple[Floats, ...]:
        """History besides the positions. These arrays are replaced, and never changed in place."""
        return ()

    def list_pairs(self, positions: Floats, cell: Floats) -> bool:
        return self.model.list_pairs(positions, cell)

    def predict(self, frame: Frame, keep_list: bool = False) -> None:
        """Set `predicted`. Where the list is due it is made for these positions, and lasts only with `keep_list`."""
        positions, cell = frame.positions.take(self.rows, axis=0), frame.cell if self._periodic else self._no_cell
        if self.length != 1:
            positions, cell = self.length * positions, new_cell()
            set_cell(cell, self.length * frame.box if self._periodic else None)
        listed = (self.listed_at, self.listed_cell)
        if frame.step % self.nl_stride == 0 or not len(self.listed_at):
            listed = (positions, cell.copy())
        if keep_list:
            self.listed_at, self.listed_cell = listed
        wanted = (*listed, *self.list_depends_on())
        is_made = self._listed_for and all(map(_same, wanted, self._listed_for))
        if not is_made and not self.list_pairs(*listed) and not self._has_warned:
            self._has_warned = True
            self.warn("no atom is near the map, so it exerts no force. Fit the structure into it first")
        self._listed_for = wanted
        self.predicted = self.model.predict(positions, cell)

    def before_share(self, frame: Frame) -> None:
        self.predict(frame, keep_list=True)

    def meet(
        self, advancing: bool, bias: float = 0.0, extra: Any = None
    ) -> Generator[Any, list[Any], tuple[Floats, list[Any]]]:
        """For `share`: exchange the prediction with the other replicas. Returns the mean, and every `extra`."""
        if self.replicas == 1:
            return self.predicted, [extra]
        common, maps, biases, extras = zip(*(yield self._common, self.predicted, bias, extra), strict=True)
        if len(set(common)) > 1:
            raise RunError("the map, its settings and TEMP must be the same in all replicas, unless NO_AVER is set")
        return self.average.meet(list(maps), np.array(biases), advancing), list(extras)

    def forward(self, frame: Frame) -> None:
        self.predict(frame)
        self.after_share(frame)

    def pull_back(self, frame: Frame, pulls: Floats) -> None:
        """`pulls` are the derivatives of the score by the predicted data points."""
        pulls = frame.adjoints.item(self.slot) * pulls
        self.model.add_gradient(pulls, self.length, self.rows, frame.gradient)
        if frame.torque is not None:
            frame.add_torque(*self.model.levers(pulls))

    def write_comparison(self, name: str, step: int, model: Floats, scaled: Floats, data: Floats) -> None:
        lines = (f"{a:.7e} {b:.7e} {c:.7e}\n" for a, b, c in zip(model, scaled, data, strict=True))
        text = header(["Model", "ModelScaled", "Data"], {}) + "".join(lines)
        self._build.output_queue.write_once(self._build.file_name(f"{name}-{step}"), text)


def _same(one: Floats, other: Floats) -> bool:
    return one is other or np.array_equal(one, other)
