"""What a job runs. Plain dynamics with a bias and an optional exchange is the base; R-FEP-R builds on it."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import ClassVar

from biasengine.arrays import Ints
from biasengine.engine.exchange import Ladder
from biasengine.engine.live import LiveRun
from biasengine.engine.loop import Task
from biasengine.errors import InputError
from biasengine.io.status import read_status
from biasengine.jobs import inputs
from biasengine.jobs.job import Job, Replicas
from biasengine.jobs.ladders import ExchangeSection, read_ladder
from biasengine.jobs.systems import Prepared, build_system
from biasengine.replicas.agreement import content_of
from biasengine.replicas.solute_tempering import add_tempering
from biasengine.replicas.world import World
from biasengine.structure.selections import select_mdtraj
from biasengine.structure.structure import Structure


@dataclass(frozen=True)
class Options:
    """What the command line may say in place of the job file."""

    folder: Path
    steps: int | None = None
    replicas: int | None = None
    seed: int | None = None
    platform: str | None = None
    wall_time: float | None = None  # seconds
    resume: bool = False
    overwrite: bool = False
    allow_changes: bool = False
    quiet: bool = False
    dynamics_only: bool = False  # resume without the history of biases and monitors


class Method:
    """It is pickled to the ranks before any of its steps is called. Each step is called on all ranks."""

    # Job keys that may change when a run is resumed.
    free_keys: ClassVar[tuple[str, ...]] = (
        *(f"dynamics.{key}" for key in ("steps", "wall_time", "platform", "checkpoint_every", "seed")),
        *("replicas.count", "bias.host", "monitors."),
    )

    # Job keys that may never change, not even with --allow-changes, each with the reason.
    fixed_keys: ClassVar[Mapping[str, str]] = {}

    def __init__(self, job: Job, options: Options, add_ons: Sequence[Callable[[Job, LiveRun], Task]] = ()) -> None:
        self.job, self.options, self.add_ons = job, options, add_ons
        self.asked_replicas = options.replicas or (job.replicas.count if job.replicas.model_fields_set else None)
        if options.resume and not options.replicas:
            with suppress(InputError):  # a run keeps the number that it was started with
                self.asked_replicas = read_status(options.folder)["replicas"]

    def identity(self) -> dict[str, str]:
        """What the ranks of one launch must agree on, apart from the files that the bias's input names."""
        options = asdict(self.options)
        facts = {"--out": str(options.pop("folder").resolve()), "the kind of run": type(self).__name__}
        for name, value in options.items():
            if name != "quiet" and value is not None and value is not False:
                facts[f"--{name.replace('_', '-')}"] = "given" if value is True else str(value)
        files = {inputs.file_key(self.job, path): content_of(path) for path in self.job.input_files()[1:]}
        return facts | inputs.fingerprints(self.job, [], ()) | files

    def replica_count(self) -> int:
        """Before anything is built, to decide how many ranks to start. A ladder's length has the last word."""
        ladder = read_ladder(self.job, self.asked_replicas)
        return len(ladder.states) if ladder else self.asked_replicas or 1

    def prepare_system(self, world: World, seed: int) -> Prepared:
        """The result is stored with the run, so this is not called on resuming."""
        return world.from_root("the system", lambda: self._build(seed))

    def make_ladder(self, prepared: Prepared) -> Ladder | None:
        return read_ladder(self.job, self.asked_replicas)

    def total_steps(self) -> int:
        steps = self.job.dynamics.steps if self.options.steps is None else self.options.steps
        if steps is None:
            raise self.job.error("say how long to run, here or with --steps", "dynamics", "steps")
        return steps

    def make_tasks(self, run: LiveRun) -> list[Task]:
        """Tasks that run after exchange and logging. They may add to `run.metadata`."""
        return [add_on(self.job, run) for add_on in self.add_ons]

    def is_done(self) -> bool:
        """Whether a run that has stopped before its last step has nevertheless reached its goal."""
        return False

    def _build(self, seed: int) -> Prepared:
        job = self.job
        prepared = build_system(job.model_copy(update={"replicas": Replicas(count=self.replica_count())}), seed)
        if (exchange := job.section("exchange", ExchangeSection)) and exchange.solute:
            structure = Structure.from_topology(prepared.topology)
            solute = selected_atoms(job, structure, exchange.solute, "exchange", "solute")
            try:
                add_tempering(prepared.system, prepared.topology, solute)
            except InputError as error:
                raise job.error(error.cause, "exchange", "solute") from None
        return prepared


def selected_atoms(job: Job, structure: Structure | None, text: str, *key: str) -> Ints:
    """The atoms that an MDTraj selection in the job file matches."""
    assert structure is not None
    try:
        return select_mdtraj(structure, text)
    except InputError as error:
        raise job.error(error.cause, *key) from None
