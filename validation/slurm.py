"""Runs the manual's batch script under a real SLURM, with the mpich wheel and with Open MPI.

    apt-get install slurmctld slurmd slurm-client slurm-wlm-basic-plugins openmpi-bin libpmix-dev iproute2
    python validation/slurm.py [--library mpich|openmpi] [--check NAME]        # as root

The cluster is one node on the loopback interface. It has a network, a host name, process numbers and shared memory of
its own, so it can reach nothing outside, and nothing of it outlives this script.
The exit status is 1 if a check fails.
"""

import argparse
import json
import os
import re
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import chdir
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT / "tests"))

LIBRARIES = {
    "mpich": {},
    "openmpi": {
        "MPI4PY_LIBMPI": "libmpi.so.40",
        "SLURM_MPI_TYPE": "pmix",
        "OMPI_MCA_btl": "self,vader",  # it would not use the loopback interface
        "OMPI_MCA_pml": "ob1",
        "OMPI_MCA_mpi_yield_when_idle": "1",  # there may be more ranks than cores
        "OMPI_MCA_oob_tcp_if_include": "lo",
        "OMPI_ALLOW_RUN_AS_ROOT": "1",
        "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    },
}
# Jobs sleep through most of their time limit, so that the unbroken run of the same steps is short.
DAWDLING = """import os, time
import biasengine

class Dawdle(biasengine.Action, word="DAWDLE"):
    def prepare(self, build):
        self.record_every = 5

    def record(self, frame):
        if not os.path.exists("hurry"):
            time.sleep(1)
"""
STEPS = 1500

Findings = Iterator[tuple[bool, str]]


def shell(*words: object, **options: object) -> str:
    return subprocess.run(list(map(str, words)), capture_output=True, text=True, check=True, **options).stdout.strip()


def wait_until(condition: Callable[[], object], seconds: float, what: str) -> float:
    """Returns how long it took."""
    began = time.monotonic()
    while not condition():
        if time.monotonic() - began > seconds:
            logs = [*Path().glob("slurm-*.out"), *Path(os.environ["SLURM_CONF"]).parent.glob("*.log")]
            tails = (f"--- {path.name}\n{path.read_text()[-2000:]}" for path in sorted(logs))
            raise TimeoutError("\n".join([f"waited {seconds} s until {what}", *tails]))
        time.sleep(0.5)
    return time.monotonic() - began


def start_slurm(folder: Path) -> None:
    """Its four GPUs are stand-ins, which no job opens."""
    shell("ip", "link", "set", "lo", "up")
    shell("ip", "address", "add", "127.0.0.2/8", "dev", "lo")  # with 127.0.0.1 alone, SLURM finds no IPv4
    shell("hostname", "node")
    (folder / "hosts").write_text("127.0.0.1 localhost node elsewhere\n")
    shell("mount", "--bind", folder / "hosts", "/etc/hosts")
    # MPICH names its shared memory after the job's number, and hangs on what a killed job of that number has left.
    shell("mount", "-t", "tmpfs", "tmpfs", "/dev/shm")
    settings = f"""
        ClusterName=validation SlurmctldHost=node SlurmUser=root AuthType=auth/none CredType=cred/none
        StateSaveLocation={folder}/state SlurmdSpoolDir={folder}/spool TmpFS={folder} MailProg=/bin/true
        SlurmctldPidFile={folder}/slurmctld.pid SlurmdPidFile={folder}/slurmd.pid
        SlurmctldLogFile={folder}/slurmctld.log SlurmdLogFile={folder}/slurmd.log
        ProctrackType=proctrack/linuxproc TaskPlugin=task/none SelectType=select/cons_tres GresTypes=gpu
        SlurmdParameters=config_overrides ReturnToService=2 MessageTimeout=60 MinJobAge=3600
    """
    machines = ["NodeName=node CPUs=4 Gres=gpu:4", "PartitionName=all Nodes=node Default=YES State=UP"]
    (folder / "slurm.conf").write_text("\n".join([*settings.split(), *machines, ""]))
    (folder / "gres.conf").write_text("".join(f"Name=gpu File=/dev/{n}\n" for n in ("null", "zero", "full", "random")))
    os.environ["SLURM_CONF"] = str(folder / "slurm.conf")
    for name in ("state", "spool"):
        (folder / name).mkdir()
    for daemon in ("slurmctld", "slurmd"):
        subprocess.Popen([f"/usr/sbin/{daemon}", "-D"], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    state = ["sinfo", "--noheader", "--format=%T"]
    wait_until(lambda: subprocess.run(state, capture_output=True).stdout == b"idle\n", 90, "SLURM is up")


def write_inputs() -> None:
    """Three replicas, so that one of the script's four ranks is idle."""
    from simulations import RICH_BIAS, write_job

    write_job(Path(), f"LOAD FILE=dawdling.py\n{RICH_BIAS}DAWDLE\n", replicas=3, steps=STEPS)
    Path("dawdling.py").write_text(DAWDLING)
    Path("job.sh").write_text(re.search(r"```bash\n(.*?)```", (ROOT / "docs/clusters.md").read_text(), re.DOTALL)[1])


def is_idle() -> bool:
    return not shell("squeue", "--noheader")


def status() -> dict:
    return json.loads(Path("run/status.json").read_text()) if Path("run/status.json").exists() else {}


def wait_until_stepping(beyond: int = 0) -> None:
    wait_until(lambda: status().get("step", 0) > beyond and status()["state"] == "running", 600, "the run makes steps")


def printed() -> str:
    return "".join(path.read_text() for path in sorted(Path().glob("slurm-*.out")))


def ending_of(job: object) -> str:
    return re.search(r"JobState=(\w+)", shell("scontrol", "show", "job", job))[1]


def process_of(rank: int) -> int:
    """Only the processes of this cluster are visible."""
    for process in Path("/proc").glob("[0-9]*"):
        try:
            if f"SLURM_PROCID={rank}" in (process / "environ").read_text().split("\0") and (
                (process / "comm").read_text() == "biasengine\n"
            ):
                return int(process.name)
        except OSError:
            continue
    raise LookupError(f"rank {rank} is not running")


def chain(_: str) -> Findings:
    """The first two jobs get a near time limit once they make steps, however long they took to start."""
    from simulations import assert_same_run, run_here

    import biasengine

    first = int(shell("sbatch", "--parsable", "job.sh"))
    for job in (first, first + 1):
        wait_until_stepping(beyond=status().get("step", 0) + 50)
        used = re.search(r"RunTime=(\d+):(\d+)", shell("scontrol", "show", "job", job))
        shell("scontrol", "update", f"JobId={job}", f"TimeLimit={60 * int(used[1]) + int(used[2]) + 4}")
        wait_until(lambda: status()["state"] != "running", 600, "the job stops")
    Path("hurry").touch()
    wait_until(is_idle, 600, "the chain ends")
    with biasengine.open_run("run") as run:
        starts = [start["step"] for start in run.metadata["starts"]]
    stops = printed().count("because it received SIGUSR1")
    yield (len(starts), stops) == (3, 2), f"jobs began at the steps {starts}, and {stops} were ended by SLURM's signal"
    endings = [ending_of(first + k) for k in range(len(starts))]
    yield set(endings) == {"COMPLETED"} and status()["state"] == "finished", f"they ended as {', '.join(endings)}"
    run_here("job.toml", Path("unbroken"))
    assert_same_run(Path("run"), Path("unbroken"))
    yield True, f"the chain's {STEPS:,} steps equal the unbroken run bit for bit"


def kill(library: str) -> Findings:
    """With the manual's script, and then with a plain srun and one rank under another host name."""
    kind = LIBRARIES[library].get("SLURM_MPI_TYPE", "pmi2")
    Path("rank.sh").write_text(
        '[ "$SLURM_PROCID" = 1 ] && hostname elsewhere\nexec biasengine run job.toml --out run --resume\n'
    )
    plain = ["--ntasks=2", f"--wrap=srun --mpi={kind} unshare --uts sh rank.sh"]
    for name, script, rank in (
        ("the manual's script", ["job.sh"], 1),
        ("plain srun", plain, 1),
        ("plain srun", plain, 0),
    ):
        Path("run/status.json").unlink(missing_ok=True)
        job = shell("sbatch", "--parsable", "--job-name=kill", *script)
        wait_until_stepping()
        os.kill(process_of(rank), signal.SIGKILL)
        took = wait_until(is_idle, 120, "the job ends")
        state = json.loads(shell("biasengine", "status", "run", "--json"))
        said = f"{name}, rank {rank} killed: {ending_of(job)} after {took:.0f} s; {state['state']}: {state['message']}"
        yield took < 60 and ending_of(job) == "FAILED" and state["state"] == "crashed", said


def launchers(library: str) -> Findings:
    right, wrong = ("pmi2", "pmix") if library == "mpich" else ("pmix", "pmi2")
    for kind in ("none", wrong):
        words = ["srun", "--ntasks=2", f"--mpi={kind}", "biasengine", "run", "job.toml"]
        done = subprocess.run(words, capture_output=True, text=True, timeout=120)
        yield (
            done.returncode == 2 and f"start it with srun --mpi={right}" in done.stderr,
            f"--mpi={kind} names the cure",
        )


def terminate(library: str) -> Findings:
    """SIGTERM to the library's own launcher, with its default grace period and a stale variable of the other's."""
    launcher = ["mpiexec"] if library == "mpich" else ["mpirun.openmpi", "--oversubscribe"]
    stale = {"OMPI_COMM_WORLD_SIZE" if library == "mpich" else "PMI_SIZE": "3"}
    words = [*launcher, "-n", "2", "biasengine", "run", "job.toml", "--out", "run"]
    with subprocess.Popen(words, stdout=subprocess.DEVNULL, env=os.environ | stale) as process:
        wait_until_stepping()
        process.terminate()
    from biasengine.io.checkpoints import read_checkpoint

    step = read_checkpoint(Path("run")).facts["step"]
    yield (
        (status()["state"], status()["step"]) == ("stopped", step),
        f"{status()['state']}, with a checkpoint at {step}",
    )


CHECKS = {check.__name__: check for check in (launchers, chain, kill, terminate)}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--library", choices=LIBRARIES, action="append")
    parser.add_argument("--check", choices=CHECKS, action="append")
    parser.add_argument("--inside", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if not options.inside:
        # The shell is the namespace's first process, which must collect the orphans of SLURM's daemons.
        own = [
            "unshare",
            "--net",
            "--uts",
            "--ipc",
            "--pid",
            "--mount-proc",
            "--kill-child",
            "bash",
            "-c",
            '"$@"; exit',
        ]
        return subprocess.run([*own, "-", sys.executable, __file__, "--inside", *sys.argv[1:]]).returncode
    if os.getppid() != 1:
        parser.error("--inside is for the script's own use")
    os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    failures = 0
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        start_slurm(Path(scratch))
        plain = dict(os.environ)
        for library in options.library or LIBRARIES:
            os.environ.clear()
            os.environ.update(plain | LIBRARIES[library])
            for name in options.check or CHECKS:
                (folder := Path(scratch, f"{library}-{name}")).mkdir()
                with chdir(folder):
                    write_inputs()
                    for passed, text in CHECKS[name](library):
                        print(f"{'ok    ' if passed else 'FAILED'} {library}, {name}: {text}", flush=True)
                        if not passed:
                            failures += 1
                            print(printed()[-1000:])
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
