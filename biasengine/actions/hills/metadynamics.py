"""What METAD and PBMETAD both do: lay hills, share them, write them down and read them back."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import PurePosixPath
from typing import Any, ClassVar

import numpy as np

from biasengine.actions.hills.files import OtherWalker, begin, history_file
from biasengine.actions.hills.landscapes import Grid, HillList, Interval, Landscape, packed
from biasengine.actions.hills.log import EARLIER, UNKNOWN, HillLog
from biasengine.actions.hills.settings import HillSettings
from biasengine.actions.hills.widths import Diffusion, Geometry, bounded
from biasengine.arrays import Floats
from biasengine.errors import InputError, RunError, located
from biasengine.formats.grids import grid_text, read_grid
from biasengine.formats.hills import Hills, HillsFormat, Periods, all_hills, height_factor, plain_width, read_history
from biasengine.graph.action import Collective
from biasengine.graph.frame import Frame
from biasengine.graph.journal import TextFile
from biasengine.graph.scope import Scope
from biasengine.graph.values import Value
from biasengine.kernels.hills import CENTRE


@dataclass(frozen=True)
class Family:
    """One sum of hills, with its files: METAD's only one, or that of one or more variables of PBMETAD."""

    variables: tuple[Value, ...]  # which name its dimensions
    members: list[int]  # which of the hills of one deposit it receives
    hills_file: str
    interval: Interval = None
    grid_to_write: str = ""
    grid_to_read: str = ""

    @property
    def periods(self) -> Periods:
        return {value.name: value.output.period for value in self.variables}


class Metadynamics(HillSettings):
    """A deposit is one hill on all the variables (METAD), or one hill on each (PBMETAD)."""

    remembered: ClassVar[tuple[str, ...]] = (*HillSettings.remembered, "landscapes", "adaptation", "other_walkers")
    keeps_old_grids = False
    stretched = True  # whether hills are shifted to end at 0

    def arrange(self) -> list[Family]:
        raise NotImplementedError

    def heights(self, frame: Frame) -> Floats:
        """Those of the hills that this step lays."""
        raise NotImplementedError

    def changed(self) -> None:
        """Called when the landscapes have changed."""
        self._offsets: Floats | None = None

    def prepare(self, scope: Scope) -> None:
        super().prepare(scope)
        self.families = self.arrange()
        self.dimensions = len(self.families[0].variables)
        self.family_of = np.zeros(len(self.arg) // self.dimensions, dtype=np.int64)
        for number, family in enumerate(self.families):
            self.family_of[family.members] = number
        self.walker = self.walkers_id if self.walkers_n > 1 else scope.environment.replica
        self._prepare_tempering(scope)
        self._prepare_widths(scope)
        self._prepare_landscapes()
        self._prepare_schedule(scope)
        biasf = self.gamma or (-1.0 if self.word == "METAD" else 1.0)
        self.format = HillsFormat(biasf, self.adaptive != "NONE", self.fmt, clock=self.walkers_n > 1)
        self.log = HillLog(scope, self.describe(), self.family_of)
        self._prepare_files(scope)
        self.changed()

    def _prepare_tempering(self, scope: Scope) -> None:
        self.gamma = self.biasfactor or 0.0
        self.first_height = self.height or 0.0
        if self.tau is not None:
            if not (tempering := self.tempering()):
                raise InputError("TAU needs a BIASFACTOR above 1")
            self.first_height = tempering * self.pace * scope.timestep / self.tau

    def tempering(self) -> float:
        """The bias at which a hill is lower by a factor of e; 0 if heights are fixed."""
        return self.kt * (self.gamma - 1.0) if self.gamma > 1.0 else 0.0

    def _per_hill(self, name: str) -> Floats:
        """A keyword's numbers, given by family and dimension, for each hill of a deposit."""
        numbers = self.optional_each(name, len(self.families) * self.dimensions)
        return numbers.reshape(-1, self.dimensions)[self.family_of]

    def _prepare_widths(self, scope: Scope) -> None:
        self.adaptation: Diffusion | Geometry | None = None
        self.fixed_width = plain_width(self._per_hill("sigma"))
        self.width_limits = self._per_hill("sigma_min"), self._per_hill("sigma_max")
        if self.adaptive == "DIFF":
            periods = np.array([value.period for value in self.arg])
            self.adaptation = Diffusion(self.inputs, periods, self.dimensions, self.sigma[0])
        elif self.adaptive == "GEOM":
            self.adaptation = Geometry(scope, self.arg, self.dimensions, self.sigma[0])

    def _prepare_landscapes(self) -> None:
        self.landscapes: Sequence[Landscape]
        self.grids: list[Grid] = []  # the landscapes again, if they are grids
        if len(self.grid_min):
            axes, d = self.grid_axes([value for f in self.families for value in f.variables]), self.dimensions
            self.landscapes = self.grids = [
                Grid(axes[k * d : (k + 1) * d], family.interval, not self.grid_nospline)
                for k, family in enumerate(self.families)
            ]
        else:
            self.landscapes = [HillList([v.period for v in f.variables], f.interval) for f in self.families]
        self.start_unchecked = bool(self.grids)
        self._stayed_inside = [True] * len(self.grids)

    def _prepare_schedule(self, scope: Scope) -> None:
        if self.adaptive == "DIFF":
            self.observe_every = self.stride
        self.advance_every = math.gcd(self.pace, self.walkers_rstride if self.walkers_n > 1 else 0)
        self.flush_every = math.lcm(self.advance_every, self.walkers_rstride) if self.walkers_n > 1 else 0
        self.record_every = self.grid_wstride

    def _prepare_files(self, scope: Scope) -> None:
        restarts = scope.restarts(self.restart)
        self.files = [self._hills_file(scope, family, restarts) for family in self.families]
        self.grid_files = [
            self._file(scope, family.grid_to_write, "", restarts and self.keeps_old_grids)
            for family in self.families
            if family.grid_to_write
        ]
        self.other_walkers = [
            OtherWalker(walker, scope.environment.folder / self._hills_name(family, walker), family.periods)
            for walker in range(self.walkers_n)
            for family in self.families
            if walker != self.walkers_id
        ]
        if not scope.environment.resuming:
            self._read_history(scope, restarts)

    def _hills_name(self, family: Family, walker: int) -> str:
        name = f"{family.hills_file}.{walker}" if self.walkers_n > 1 else family.hills_file
        return str(PurePosixPath(self.walkers_dir, name)) if self.walkers_mpi or self.walkers_n > 1 else name

    def _hills_file(self, scope: Scope, family: Family, restarts: bool) -> TextFile:
        name, header = self._hills_name(family, self.walkers_id), self.format.header(family.periods, family.interval)
        spelled = scope.file_name(name, self.walkers_mpi or self.walkers_n > 1)
        other = next((f for f in scope.journal.files if f.name == spelled and "kerneltype" in f.header), None)
        if other is None or name == "/dev/null":
            return self._file(scope, name, header, restarts)
        if restarts or self.walkers_n > 1:
            raise InputError(f"another bias also uses {name}, so their hills cannot be told apart: set FILE")
        self.warn(
            f"another bias also writes {name}. As in PLUMED it gets the hills of both, so it is of no use; set FILE"
        )
        other.guests.append(TextFile(spelled, header=header, muted=other.muted))
        return other.guests[-1]

    def _file(self, scope: Scope, name: str, header: str, append: bool) -> TextFile:
        file = scope.text_file(name, header, append, shared=self.walkers_mpi or self.walkers_n > 1)
        if self.walkers_n > 1:
            file.muted = False  # it has no replica's suffix, but it is this walker's own
        return file

    def _read_history(self, scope: Scope, restarts: bool) -> None:
        shared, found = self.walkers_mpi or self.walkers_n > 1, []
        for family, file, landscape in zip(self.families, self.files, self.landscapes, strict=True):
            if family.grid_to_read and isinstance(landscape, Grid):
                path = history_file(scope, family.grid_to_read, shared, "the grid to read")
                with located(path):
                    landscape.fill(*read_grid(path, list(family.periods), f"{self.label}.bias"))
            elif restarts:
                earlier = history_file(scope, self._hills_name(family, self.walkers_id), shared)
                found.append(all_hills(read_history(earlier), family.periods))
                if not found[-1]:
                    self.warn(f"{earlier} holds no hills, so the restart begins without any")
            begin(file)
        if found:
            self._take(found, EARLIER, UNKNOWN)
        for other in self.other_walkers if restarts else ():
            if not other.path.is_file():
                raise InputError(f"RESTART needs the file {other.path}, which does not exist")
            if not found:
                other.new_hills()  # they are in the grid that was read
        if found:
            self._read_other_walkers(EARLIER)

    def check_start(self, frame: Frame) -> None:
        """Warn, at the first evaluation, about a variable outside its grid."""
        self.start_unchecked = False
        for number, point in zip(self.family_of, frame.values[self.inputs].reshape(-1, self.dimensions), strict=True):
            if where := self.grids[number].outside(point):
                self.warn(f"at the start {where}. The grid will grow, but check its range and units")
                self._stayed_inside[number] = False

    def observe(self, frame: Frame) -> None:
        super().observe(frame)
        if isinstance(self.adaptation, Diffusion) and self.in_window(frame):
            self.adaptation.observe(frame)

    def lay_hills(self, frame: Frame) -> Collective:
        centres = frame.values[self.inputs].reshape(-1, self.dimensions)
        mine = Hills(np.array([frame.time] * len(centres)), centres, self._widths(frame), self.heights(frame))
        if self.walkers_mpi:
            # Heights travel as they are written, since under RECT each replica has its own bias factor.
            factor = height_factor(self.gamma)
            everyone = yield mine.scaled(factor)
            self._lay(Hills.joined(everyone).scaled(1.0 / factor), frame.step, range(len(everyone)))
        else:
            self._lay(mine, frame.step, [self.walker])

    def follow_other_walkers(self, frame: Frame) -> bool:
        """Read their files if it is time to, and say whether it was."""
        if due := bool(self.other_walkers) and frame.step % self.walkers_rstride == 0:
            self._read_other_walkers(frame.step)
        return due

    def _widths(self, frame: Frame) -> Floats:
        if self.adaptation is None:
            return self.fixed_width
        try:
            return np.linalg.cholesky(bounded(self.adaptation.covariance(frame), *self.width_limits)).astype(float)
        except np.linalg.LinAlgError:
            raise RunError("an adaptive hill has no width: set SIGMA_MIN, or else a larger SIGMA") from None

    def _lay(self, hills: Hills, step: int, walkers: Sequence[int]) -> None:
        """Add and write one deposit of each walker."""
        rows, lines = packed(hills, self.stretched), self.format.lines(hills)
        for number, family in enumerate(self.families):
            own = [first + k for first in range(0, len(rows), len(self.family_of)) for k in family.members]
            self._add(number, rows if len(own) == len(rows) else rows.take(own, axis=0))
            self.files[number].write("".join([lines[k] for k in own]))
        self.log.deposits(step, walkers, hills)
        self.changed()

    def _add(self, number: int, rows: Floats) -> None:
        """Add packed hills to one family."""
        if not self.grids:
            self.landscapes[number].add(rows)
        elif self.grids[number].holds(rows):
            self.grids[number].add_within(rows)
        else:
            self._grow(number, rows)

    def _grow(self, number: int, rows: Floats) -> None:
        grid, centres = self.grids[number], rows[:, CENTRE : CENTRE + self.dimensions]
        where, before = next(filter(None, map(grid.outside, centres)), ""), grid.axes
        try:
            grid.add(rows)
        except InputError as error:
            raise RunError(f"{where or 'a hill is wider than the grid'}, and it cannot grow: {error}") from None
        if grid.axes != before and self._stayed_inside[number]:
            self.warn(f"{where}. The grid grows, and no hill is lost")
            self._stayed_inside[number] = False

    def _read_other_walkers(self, step: int) -> None:
        count = len(self.families)
        for first in range(0, len(self.other_walkers), count):
            files = self.other_walkers[first : first + count]
            if any(found := [file.new_hills() for file in files]):
                self._take([hills or Hills.none(self.dimensions) for hills in found], step, files[0].walker)

    def _take(self, written: Sequence[Hills], step: int, walker: int) -> None:
        """Add the hills that were read for each family."""
        found = [hills.scaled(1.0 / height_factor(self.gamma)) for hills in written]
        for number, hills in enumerate(found):
            self._add(number, packed(hills, self.stretched))
        self.log.families(step, walker, found)
        self.changed()

    def record(self, frame: Frame) -> None:
        if self.in_window(frame):
            wanted = [(file, grid) for file, grid in zip(self.grid_files, self.grids, strict=True) if not file.muted]
            texts = ((file, grid_text(grid.axes, grid.nodes, f"{self.label}.bias")) for file, grid in wanted)
            self.write_snapshots(texts, self.keeps_old_grids)

    def finish(self, frame: Frame) -> None:
        if missing := [other.path for other in self.other_walkers if not other.path.is_file()]:
            self.warn(f"another walker's file never appeared: {missing[0].resolve()}. Is WALKERS_DIR right?")

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        super().restore(state)
        self.changed()

    def offsets(self) -> Floats:
        """c(t) of each grid: the mean of exp(−V/kT) in the unbiased ensemble is exp(−c/kT)."""
        if self._offsets is None:
            self._offsets = np.array([self._offset(grid.values) for grid in self.grids])
        return self._offsets

    def _offset(self, bias: Floats) -> float:
        top = bias.max()
        below = (bias - top) / self.kt
        biased = np.exp(below / (self.gamma - 1.0)) if self.gamma > 1.0 else np.ones_like(below)
        return float(top + self.kt * np.log((biased * np.exp(below)).sum() / biased.sum()))

    def describe(self) -> dict[str, Any]:
        return {
            **super().describe(),
            "bias_factor": self.gamma or None,
            "biasf": self.format.bias_factor,
            "adaptive": self.adaptive,
            "stretched": self.stretched,
            "from_grid": any(family.grid_to_read for family in self.families),
            "families": [
                {
                    "names": list(family.periods),
                    "members": family.members,
                    "file": family.hills_file,
                    "interval": family.interval,
                    "grid": [[a.lower, a.upper, a.bins] for a in self.grids[k].axes] if self.grids else None,
                }
                for k, family in enumerate(self.families)
            ],
        }
