"""Brings a job to its first step: from nothing, or from a checkpoint. Old files are touched only once all is well."""

from __future__ import annotations

import secrets
import shutil
from pathlib import Path
from typing import Any

from biasengine.errors import InputError, warn
from biasengine.graph.history import prefixed, under
from biasengine.hosts.snapshots import restore_dynamics, save_dynamics
from biasengine.replicas.world import World
from biasengine.runs import inputs
from biasengine.runs.assembly import Assembled, read_scripts
from biasengine.runs.method import Method
from biasengine.runs.systems import Prepared, relax
from biasengine.storage import layout
from biasengine.storage.checkpoints import Checkpoint, has_checkpoint, read_checkpoint, write_checkpoint
from biasengine.storage.files import sync, writing


def holds_run(folder: Path) -> bool:
    return has_checkpoint(folder) or (folder / layout.LOG).exists()


class StartedJob:
    """All ranks make one together. The root must hold the folder's lock."""

    def __init__(self, method: Method, world: World) -> None:
        self.method, self.world = method, world
        self.job, self.options, self.folder = method.job, method.options, method.options.folder
        facts = world.from_root("the checkpoint", self._first_facts)
        self.seed, self.resumed = facts["seed"], "step" in facts
        if not self.resumed:  # a slip in the input should not cost the time that solvation takes
            read_scripts(self.job, [0], method.replica_count())
        prepared = (
            Prepared.load(self.folder / layout.SYSTEM) if self.resumed else method.prepare_system(world, self.seed)
        )
        built = Assembled(method, world, prepared, self.seed, facts.get("step", 0), self.resumed)
        self.run, self.graphs, self.device, self.trajectories = (
            built.run,
            built.graphs,
            built.device,
            built.trajectories,
        )
        self.count, self.bias_files = built.run.count, built.bias_files
        if self.resumed and self.count != facts["replicas"]:
            raise InputError(f"the run in {self.folder} has {facts['replicas']} replicas, not {self.count}")
        self.fingerprints = inputs.fingerprints(self.job, [*self.job.input_files(), *self.bias_files], method.free_keys)
        if self.resumed:
            self._resume(facts)
        else:
            self._begin(prepared)

    def write_checkpoint(self) -> None:
        """Everything logged so far reaches the disk first, so that a checkpoint is never ahead of the outputs."""
        run = self.run
        run.recorder.flush()
        arrays = run.save_tasks()
        for host in run.hosts:
            arrays |= prefixed(f"replicas/{host.replica}", save_dynamics(host))
            arrays |= prefixed(f"biases/{host.graph.environment.replica}", host.graph.save())
        if parts := self.world.gather("a checkpoint", arrays):
            run.recorder.sync()
            facts = {"step": run.loop.step, "seed": self.seed, "replicas": self.count, "inputs": self.fingerprints}
            write_checkpoint(self.folder, Checkpoint(facts, {key: a for part in parts for key, a in part.items()}))

    def _first_facts(self) -> dict[str, Any]:
        options, seed = self.options, self.job.dynamics.seed if self.options.seed is None else self.options.seed
        if options.resume and has_checkpoint(self.folder):
            facts = read_checkpoint(self.folder).facts
            if options.seed not in (None, facts["seed"]):
                raise InputError(f"the run in {self.folder} has the seed {facts['seed']}, which it must keep")
            return facts
        if holds_run(self.folder) and not options.overwrite:
            advice = "it has no checkpoint to resume from" if options.resume else "continue it with --resume"
            raise InputError(f"{self.folder} holds a run: {advice}, replace it with --overwrite, or name another --out")
        return {"seed": secrets.randbits(31) if seed is None else seed}

    def _begin(self, prepared: Prepared) -> None:
        for host in self.run.hosts:
            with host.unbiased():
                relax(host.context, self.job)
        self.world.allgather("relaxed", None)
        if self.world.is_root:
            self._clear_folder()
            with writing(self.folder / layout.SYSTEM):
                prepared.save(self.folder / layout.SYSTEM)
                for path in (self.folder / layout.SYSTEM).iterdir():
                    sync(path)
            self._start_trajectories()
        # The checkpoint comes before the log, so whenever a log exists the run can be resumed.
        self.write_checkpoint()
        if self.world.is_root:
            self.run.open_log(self._copies(), continued=False)

    def _resume(self, facts: dict[str, Any]) -> None:
        changed = inputs.changes(facts["inputs"], self.fingerprints)
        if changed and not self.options.allow_changes:
            raise InputError(
                f"since the run in {self.folder} was started, {', '.join(changed)} changed. Put that back, or give "
                "--allow-changes to go on with the new input; the stored system is kept in any case"
            )
        run, arrays = self.run, read_checkpoint(self.folder).arrays
        exact = [restore_dynamics(host, under(f"replicas/{host.replica}", arrays), run.loop.step) for host in run.hosts]
        for state, graph in self.graphs.items():
            graph.restore(under(f"biases/{state}", arrays), missing_ok=bool(changed))
        run.restore_tasks(arrays)
        for host in run.hosts:
            host.reset()
            host.graph.journal.cut_files()
        all_exact = all(self.world.allgather("restored", all(exact)))
        if self.world.is_root:
            if not all_exact:
                warn("the platform, OpenMM or the forces differ: resuming from the portable state, with new noise")
            has_log = (self.folder / layout.LOG).exists()
            if run.loop.step and not has_log:
                warn(f"{layout.LOG} is gone; a new one begins at this step")
            run.open_log(self._copies(), has_log, restored="exactly" if all_exact else "portably", changed=changed)
            self._start_trajectories()

    def _start_trajectories(self) -> None:
        if self.trajectories:
            self.trajectories.start()

    def _copies(self) -> dict[str, bytes]:
        return inputs.copies(self.job, [self.job.path, *self.bias_files])

    def _clear_folder(self) -> None:
        """Remove a run that is overwritten. Text outputs are backed up instead, when they are first written."""
        if not holds_run(self.folder):
            return
        names = (layout.LOG, layout.PREVIOUS_CHECKPOINT, layout.CHECKPOINT, layout.TOPOLOGY, layout.FIT_FIGURE)
        with writing(self.folder):
            for path in [*(self.folder / name for name in names), *self.folder.glob("trajectory.[0-9]*.xtc")]:
                path.unlink(missing_ok=True)
            shutil.rmtree(self.folder / layout.SYSTEM, ignore_errors=True)
