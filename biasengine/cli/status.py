"""`biasengine status`."""

import json
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from biasengine.cli.app import new_app

app = new_app()


@app.command()
def status(
    folder: Annotated[Path, Argument(help="The run's folder.")],
    as_json: Annotated[bool, Option("--json", help="Print JSON.")] = False,
) -> None:
    """Show how far a run is."""
    from biasengine.storage.status import read_status

    found = read_status(folder)
    print(json.dumps(found) if as_json else f"{found['state']} at step {found['step']:,} of {found['steps']:,}")
