"""Runs a job: the steps between checkpoints, the regular check-ins of all ranks, and the end."""

from __future__ import annotations

import socket
import time
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

from threadpoolctl import threadpool_limits

from biasengine.core.schedule import next_multiple
from biasengine.errors import InputError, RunError
from biasengine.io.folder_lock import FolderLock
from biasengine.io.status import write_status
from biasengine.jobs.check_ins import CheckIns, StoppedEarly
from biasengine.jobs.method import Method
from biasengine.jobs.progress import Progress, timing_table
from biasengine.jobs.started import StartedJob, holds_run
from biasengine.jobs.startup import claim_folder, start
from biasengine.replicas.launch import launch
from biasengine.replicas.signals import catching_signals, signal_reason
from biasengine.replicas.world import World


@dataclass(frozen=True)
class Outcome:
    step: int
    stop_reason: str  # empty if all steps were made


def run_job(method: Method, ranks: int | None = None) -> Outcome | None:
    """Run on the ranks of a launcher, or else on up to `ranks` processes here.

    Only the root gets an outcome, and not if the run was stopped while it was being set up.
    """
    with catching_signals():
        return launch(partial(execute, method, time.time()), method.replica_count(), ranks, method.identity)


def execute(method: Method, began: float, world: World) -> Outcome | None:
    """What each rank does. The wall-time limit counts from `began`."""
    with ExitStack() as stack:
        stack.enter_context(threadpool_limits(1, user_api="blas"))
        if world.is_root:
            stack.callback(FolderLock(method.options.folder).release)
        runner = _Runner(method, world, began)
        try:
            with world.failing_together():
                return runner.run()
        except BaseException as error:
            if (explained := runner.end_after(error)) is error:
                raise
            raise explained from None


class _Runner:
    def __init__(self, method: Method, world: World, began: float) -> None:
        self.method, self.world, self.options = method, world, method.options
        self.total = method.total_steps()
        wall_time = self.options.wall_time or method.job.dynamics.wall_time
        self.deadline = began + wall_time if wall_time else float("inf")
        self.status: dict[str, Any] = {"step": 0, "steps": self.total, "replicas": method.replica_count()}
        self.status["timestep"] = method.job.dynamics.timestep
        self.owns_status = False
        self.job: StartedJob

    def run(self) -> Outcome | None:
        self.world.from_root("the folder", partial(claim_folder, self.method))
        # A run that is already in the folder keeps its status until this one has really started.
        self.owns_status = self.world.is_root and not holds_run(self.options.folder)
        self._write_status("running", message="setting up")
        self._say("Setting up the system")
        try:
            job = self._set_up()
        except StoppedEarly as stop:
            self._write_status("stopped", str(stop))
            self._say(f"The run stopped before its first step because {stop}. --resume continues it.")
            return None
        self.world.allgather("started", None)  # from here on, all ranks have a run to salvage or none has
        self.job = job
        loop, self.owns_status = job.run.loop, self.world.is_root
        self.status |= {"step": loop.step, "replicas": job.count}
        self._write_status("running")
        self._announce()
        quiet = self.options.quiet or not self.world.is_root
        self.progress = Progress(loop.step, self.total, self.status["timestep"], quiet, job.run.time_at(0))
        self.world.seconds, self.world.messages = 0.0, 0
        stop_reason = self._steps()
        self._end(stop_reason)
        return Outcome(loop.step, stop_reason)

    def _set_up(self) -> StartedJob:
        job = StartedJob(self.method, self.world)
        if job.resumed and job.equilibration_left is not None:
            self.owns_status = self.world.is_root
            self._write_status("running", message="setting up")
        try:
            start(job, self.deadline)
        except StoppedEarly:
            self.owns_status, self.status["replicas"] = self.world.is_root, job.count
            raise
        return job

    def end_after(self, error: BaseException) -> BaseException:
        """Write what was computed, and how the run ended. Returns the error to raise."""
        if isinstance(error, SystemExit):  # or else a run that is not done would end with the status 0
            error = RunError(f"code that the run had loaded called sys.exit({error.code!r})")
        if hasattr(self, "job"):
            if left := self.job.run.salvage(error):
                if isinstance(error, RunError):
                    error = RunError(f"{str(error).rstrip('.')}. {left}")
                else:
                    error.add_note(left)
            with suppress(RunError):
                if self.job.run.output_writer.log:
                    self.job.run.output_writer.log.close()
        with suppress(RunError):  # the disk may be what has failed
            if isinstance(error, KeyboardInterrupt):
                self._write_status("stopped", "it was interrupted")
            else:
                known = isinstance(error, InputError | RunError)
                self._write_status("failed", str(error) if known else f"{type(error).__name__}: {error}")
        return error

    def _steps(self) -> str:
        """Returns the reason to stop, if steps are left."""
        loop, output_writer = self.job.run.loop, self.job.run.output_writer
        every, check_ins, stop_reason = (
            self.method.job.dynamics.checkpoint_every,
            CheckIns(self.world, self.deadline),
            "",
        )
        while loop.step < self.total and not stop_reason:
            first, began = loop.step, time.monotonic()
            after_flush = next_multiple(first - 1, loop.flushes, self.total) + 1
            loop.run_to(
                min(self.total, first + check_ins.steps, next_multiple(first, [every], self.total), after_flush)
            )
            stop_reason = check_ins.hold(loop.step - first, time.monotonic() - began, output_writer.stop_reason)
            if loop.step % every == 0 or loop.step == self.total or stop_reason:
                self._checkpoint()
            elif check_ins.is_time_to_write or loop.step == after_flush:
                output_writer.flush()
            else:
                continue
            if self.progress.update(loop.step):
                self._write_status("running")
        return stop_reason if loop.step < self.total else ""

    def _checkpoint(self) -> None:
        seconds, began = self.job.run.loop.seconds, time.perf_counter()
        elsewhere = self.world.seconds + self.job.run.output_writer.seconds
        self.job.write_checkpoint()
        elsewhere = self.world.seconds + self.job.run.output_writer.seconds - elsewhere
        seconds["checkpoints"] = seconds.get("checkpoints", 0.0) + time.perf_counter() - began - elsewhere

    def _end(self, stop_reason: str) -> None:
        """The last step is recorded after the checkpoint, so a resumed run drops that record and makes it again."""
        run = self.job.run
        if stop_reason and signal_reason() and not self.method.is_done():  # SIGKILL may follow at any moment
            self._write_status("stopped", stop_reason, closing=True)
        run.loop.process()
        run.finish()
        self.progress.close(run.loop.step)
        timings = dict(run.timings(list(self.job.graphs.values())))
        if run.output_writer.log:
            run.output_writer.log.metadata["starts"][-1] |= {"seconds": timings, "messages": self.world.messages}
            run.output_writer.log.close()
            self.job.note_end()
        finished = not stop_reason or self.method.is_done()
        self._write_status("finished" if finished else "stopped", message=stop_reason)
        self._say(timing_table(timings.items(), time.monotonic() - self.progress.began))
        if stop_reason:
            advice = "" if finished else " --resume continues it."
            self._say(f"The run stopped at step {run.loop.step:,} because {stop_reason}.{advice}")

    def _announce(self) -> None:
        job, world = self.job, self.world
        verb = f"Resuming at step {job.run.loop.step:,}:" if job.resumed else "Starting"
        atoms = job.run.environment.n_atoms
        self._say(f"{verb} {job.count} replica(s) of {atoms:,} atoms in {job.folder}, with seed {job.seed}")
        for rank, (machine, device) in enumerate(world.allgather("places", (socket.gethostname(), str(job.device)))):
            replicas = ", ".join(map(str, world.share_of(job.count, rank)))
            self._say(f"  rank {rank} on {machine} ({device}): replica(s) {replicas or 'none'}")
        for placement in job.run.hosts[0].placements:
            self._say(f"  {placement}")
        for line in job.start_fit:
            self._say(line)

    def _write_status(self, state: str, message: str = "", **more: Any) -> None:
        if not self.owns_status:
            return
        if progress := getattr(self, "progress", None):
            self.status |= {
                "step": self.job.run.loop.step,
                "time": self.job.run.time_at(self.job.run.loop.step),
                "ns_per_day": progress.ns_per_day,
                "seconds_left": progress.seconds_left,
            }
        write_status(self.options.folder, state=state, message=message, **self.status, **more)

    def _say(self, text: str) -> None:
        if self.world.is_root and not self.options.quiet:
            print(text, flush=True)
