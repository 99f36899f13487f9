"""The [rfepr] and [umbrella] tables of a job file. docs/rfepr.md describes every key."""

from __future__ import annotations

from typing import Annotated

from pydantic import Field

from biasengine.alchemy.endstates import Basin, Target
from biasengine.constants import KJ_PER_KCAL
from biasengine.runs.sections import Angle, Energy, JobPath, PositiveCount, Section, quantity

Stiffness = Annotated[float, Field(gt=0), quantity({"kJ/mol/rad^2": 1.0, "kcal/mol/rad^2": KJ_PER_KCAL})]
Torsion = Annotated[list[PositiveCount], Field(min_length=4, max_length=4)]


class TargetTable(Section):
    atoms: Torsion
    final: Angle

    def from_zero(self) -> Target:
        return Target(tuple(atom - 1 for atom in self.atoms), self.final)


class BasinTable(Section):
    atoms: Torsion
    initial: Angle
    final: Angle
    kappa: Stiffness

    def from_zero(self) -> Basin:
        return Basin(tuple(atom - 1 for atom in self.atoms), self.initial, self.final, self.kappa)


class RfeprTable(Section):
    final: JobPath | None = None
    dual: str | None = None
    basin: list[BasinTable] = Field(default_factory=list)
    target: list[TargetTable] = Field(default_factory=list)
    release: bool = False
    kappa: Stiffness = 300.0
    pilot_steps: PositiveCount = Field(default=8000, ge=40)
    exchange_every: PositiveCount | None = None
    target_error: Annotated[Energy, Field(gt=0)] | None = None


class UmbrellaTable(Section):
    kappa: Stiffness = 1000.0
    via: list[list[Angle]] = Field(default_factory=list)
