"""Puts a ladder on the run loop: replica exchange over all its states, until the error is small enough."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, ClassVar

import numpy as np

from biasengine.alchemy.cycle import Cycle
from biasengine.alchemy.definition import definition_lines
from biasengine.alchemy.energy_check import EnergyCheck
from biasengine.alchemy.estimates import ErrorWatch, Findings, analyse
from biasengine.alchemy.ladder import Plan, PlannedSystem
from biasengine.alchemy.pilot import Pilot
from biasengine.alchemy.pilot_store import PilotStore, stored_facts
from biasengine.alchemy.problem import Problem, blamed_on_job, check_initial_shows, pose
from biasengine.alchemy.settings import RfeprTable, UmbrellaTable
from biasengine.alchemy.switches import EnergyRow, Switch, integrate_only_what_is_on
from biasengine.alchemy.torsion_log import TorsionLog
from biasengine.alchemy.windows import UMBRELLA, umbrella_ladder
from biasengine.constants import BOLTZMANN
from biasengine.engine.exchange import Ladder, ThermodynamicState
from biasengine.engine.live import LiveRun
from biasengine.engine.loop import Task
from biasengine.errors import InputError
from biasengine.hosts.dynamics import DynamicsHost
from biasengine.io import layout
from biasengine.io.checkpoints import has_checkpoint
from biasengine.jobs import inputs
from biasengine.jobs.job import MINIMIZER_ITERATIONS, Job
from biasengine.jobs.method import Method, Options
from biasengine.jobs.systems import Prepared, build_system, make_integrator
from biasengine.replicas.devices import choose_device
from biasengine.replicas.world import World

_TARGET_ERROR = 0.3  # kJ/mol
_MOST_STEPS = 10_000_000
_MOST_RANKS = 32  # unless the job fixes the number of states: every rank needs at least one
# In vacuum only the thermostat carries energy into and out of the stiff springs whose work is being measured.
_VACUUM_FRICTION = 5.0
_VACUUM_EXCHANGE, _SOLVENT_EXCHANGE = 50, 250  # steps


@dataclass(frozen=True)
class _SwitchedState(ThermodynamicState):
    switches: Sequence[Switch] = ()

    def enter(self, host: DynamicsHost, leaving: ThermodynamicState | None = None) -> None:
        super().enter(host, leaving)
        integrate_only_what_is_on(host.context, self.switches, self.parameters)


class FreeEnergyMethod(Method):
    """R-FEP-R, or umbrella sampling between the same end states."""

    free_keys: ClassVar = (*Method.free_keys, "rfepr.target_error")
    fixed_keys: ClassVar = {
        **dict.fromkeys(("dynamics.temperature", "dynamics.pressure"), "the free energy rests on all samples"),
        "rfepr.exchange_every": "the samples must be evenly spaced",
        **dict.fromkeys(("rfepr.", "umbrella."), "the stored ladder was built from it"),
    }

    def __init__(self, job: Job, options: Options, umbrella: bool, add_ons: Sequence[Any] = ()) -> None:
        settings = job.section("rfepr", RfeprTable)
        if settings is None:
            raise job.error("this table is missing; it describes the final state", "rfepr")
        for name, given in (("bias", job.bias.input), ("exchange", job.exchange)):
            if given is not None:
                raise job.error("a free-energy job cannot have this table", name)
        if job.monitors is not None and not add_ons:
            raise job.error("monitors need the command `biasengine rfepr`", "monitors")
        self.resuming = options.resume and has_checkpoint(options.folder)
        if options.resume and not self.resuming and options.seed is None and job.dynamics.seed is None:
            options = replace(options, seed=stored_facts(options.folder).get("seed"))
        super().__init__(job, options, add_ons)
        self.deadline = time.time() + (options.wall_time or job.dynamics.wall_time or math.inf)
        if umbrella and settings.tempering:
            raise job.error("has no effect on umbrella sampling", "rfepr", "tempering")
        self.settings, self.umbrella = settings, umbrella
        self.windows = job.section("umbrella", UmbrellaTable) or UmbrellaTable()
        self.fixed_count = job.replicas.count if job.replicas.model_fields_set else None
        self.steps = job.dynamics.steps if options.steps is None else options.steps
        self.target = settings.target_error or (_TARGET_ERROR if self.steps is None else 0.0)
        # The pilot run minimises. The replicas start from its frames, which are warm and must stay so.
        self.minimize = MINIMIZER_ITERATIONS if job.dynamics.minimize is None else job.dynamics.minimize
        job.dynamics.minimize = 0

    def replica_count(self) -> int:
        return len(self._stored_plan().states) if self.resuming else self.fixed_count or _MOST_RANKS

    def total_steps(self) -> int:
        return _MOST_STEPS if self.steps is None else self.steps

    def problem(self, plain: Prepared) -> Problem:
        problem = pose(plain, self.settings)
        check_initial_shows(problem, self.job)
        return problem

    def prepare_system(self, world: World, seed: int) -> Prepared:
        with blamed_on_job(self.job):
            problem, cycle = world.from_root("the states", lambda: self._states(seed))
            pilot = self._pilot(world, problem.plain, seed)
            return cycle.ladder(pilot) if cycle else umbrella_ladder(problem, pilot, self.windows)

    def _states(self, seed: int) -> tuple[Problem, Cycle | None]:
        plain = build_system(self.job, seed)
        with blamed_on_job(self.job):
            problem = self.problem(plain)
            cycle = None if self.umbrella else Cycle(problem, self.job.dynamics.temperature)
        if cycle:
            self.say("\n".join(definition_lines(cycle.describe(cycle.structures))))
        return problem, cycle

    def _pilot(self, world: World, plain: Prepared, seed: int) -> Pilot:
        job, options = self.job, self.options
        self._choose_friction(plain)
        device = choose_device(options.platform or job.dynamics.platform, plain.system.getNumParticles(), world)
        given = (self.umbrella, inputs.fingerprints(job, job.input_files(), self.free_keys))
        digest = inputs.digest(repr(given).encode() + plain.starts[0][0].tobytes())
        store = PilotStore(world, options.folder, seed, digest, options.resume, self.deadline)
        if world.is_root:
            self.say("Resuming the pilot run" if store.resumed else "Pilot run, to place the states")
        return Pilot(
            lambda system, own_seed: device.context(system, make_integrator(job, own_seed)),
            store.complete,
            seed,
            self.minimize,
            self.settings.pilot_steps,
            self.fixed_count,
            fewest_states=world.size,
        )

    def make_ladder(self, prepared: Prepared) -> Ladder:
        self._choose_friction(prepared)
        self.plan = plan = prepared.plan if isinstance(prepared, PlannedSystem) else self._stored_plan()
        periodic = prepared.system.usesPeriodicBoundaryConditions()
        self.every = self.settings.exchange_every or (_SOLVENT_EXCHANGE if periodic else _VACUUM_EXCHANGE)
        temperature, self.row = self.job.dynamics.temperature, EnergyRow(plan.switches, plan.states)
        states = [_SwitchedState(temperature, state, plan.switches) for state in plan.states]

        def energies(host: DynamicsHost, _: int) -> np.ndarray:
            with host.explaining_errors():
                return self.row(host.context)

        return Ladder(states, self.every, energies=energies)

    def make_tasks(self, run: LiveRun) -> list[Task]:
        legs = [asdict(leg) for leg in self.plan.legs]
        run.metadata["free_energy"] = {"method": self.plan.setup["method"], "legs": legs, "target_error": self.target}
        if self.target and run.world.is_root:
            self.say(f"The run ends at an error of {self.target:g} kJ/mol; steps and time left are upper limits")
        self.watch = ErrorWatch(run, self.every, self.target, self.findings, self.say)
        torsions = [TorsionLog(run, self.plan.setup, self.every)] if self.plan.setup.get("definition") else []
        check = EnergyCheck(run, self.plan.states, self.row, self.every)
        return [check, *torsions, self.watch, *super().make_tasks(run)]

    def is_done(self) -> bool:
        return self.watch.reached

    def findings(self, exchanges: int | None = None) -> Findings:
        """From the first so many exchanges in the log, or from all."""
        return analyse(self.options.folder, self.plan, BOLTZMANN * self.job.dynamics.temperature, self.every, exchanges)

    def say(self, text: str) -> None:
        if not self.options.quiet:
            print(text, flush=True)

    def _stored_plan(self) -> Plan:
        plan = Plan.load(self.options.folder / layout.SYSTEM)
        if (plan.setup["method"] == UMBRELLA) != self.umbrella:
            raise InputError(f"the run in {self.options.folder} uses {plan.setup['method']}, which it must keep")
        return plan

    def _choose_friction(self, prepared: Prepared) -> None:
        dynamics = self.job.dynamics
        if "friction" not in dynamics.model_fields_set and not prepared.system.usesPeriodicBoundaryConditions():
            dynamics.friction = _VACUUM_FRICTION
