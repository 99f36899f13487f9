"""`biasengine watch`."""

import socket
from contextlib import suppress
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from biasengine.cli.app import new_app

app = new_app()


@app.command()
def watch(
    folder: Annotated[Path, Argument(help="The run's folder.")],
    port: Annotated[
        int | None, Option(min=0, max=65535, help="The port; by default 8765, or a free one if that is taken.")
    ] = None,
) -> None:
    """Serve a live page about a run on 127.0.0.1, until Ctrl-C. It only reads."""
    from biasengine.monitor.server import open_server

    with open_server(folder, port) as server, suppress(KeyboardInterrupt):
        port = server.server_port
        print(f"Watching {folder} at http://127.0.0.1:{port}/")
        print(f"From another machine, first run: ssh -L {port}:127.0.0.1:{port} {socket.gethostname()}", flush=True)
        server.serve_forever()
