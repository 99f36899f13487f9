"""`biasengine report`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from biasengine.cli.app import new_app

app = new_app()


@app.command()
def report(
    folder: Annotated[Path, Argument(help="The run's folder.")],
    out: Annotated[Path | None, Option(help="The file to write; by default report.html in the folder.")] = None,
) -> None:
    """Write one self-contained HTML file: verdicts, plots, the inputs, and the papers to cite."""
    from biasengine.monitor.report import write_report

    path = out or folder / "report.html"
    write_report(folder, path)
    print(f"Wrote {path}")
