"""`biasengine export`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from biasengine.cli.app import new_app

app = new_app()


class Order(StrEnum):
    replica = "replica"
    state = "state"


@app.command()
def export(
    folder: Annotated[Path, Argument(help="The run's folder.")],
    out: Annotated[Path | None, Option(help="The folder to write to; by default export in the run's.")] = None,
    colvar: Annotated[bool, Option("--colvar", help="Write all logged values as COLVAR files.")] = False,
    value: Annotated[
        list[str] | None, Option(metavar="NAME", help="Write COLVAR files with only this value; repeatable.")
    ] = None,
    hills: Annotated[bool, Option("--hills", help="Write the HILLS or KERNELS files.")] = False,
    trajectories: Annotated[Order | None, Option(help="Write XTC files, one for each replica or each state.")] = None,
    stride: Annotated[int, Option(min=1, help="Take one record or frame in so many. Hills are never thinned.")] = 1,
) -> None:
    """Write a run, live or finished, in other programs' formats. By default: COLVAR files and any hills."""
    from biasengine.monitor.export import Exporter
    from biasengine.storage.reader import open_run

    with open_run(folder) as run:
        exporter = Exporter(run, out or folder / "export", stride)
        everything = not (colvar or value or hills or trajectories)
        if colvar or value or everything:
            exporter.colvars(value or run.names)
        if hills or (everything and exporter.hill_tables):
            exporter.hills()
        if trajectories:
            exporter.trajectories(by_state=trajectories is Order.state)
    print("\n".join(f"Wrote {path}" for path in exporter.written))
