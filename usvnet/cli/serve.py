"""The command that starts the web app."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option, Typer

from usvnet.cli import options
from usvnet.errors import UsageError

app = Typer()

_DEFAULT_PORT = 8765


@app.command()
def serve(
    run: Annotated[Path | None, Argument(metavar="RUN", help="A run folder to review.")] = None,
    port: Annotated[
        int | None, Option(metavar="N", min=0, max=65535, help=f"Default: the first free one from {_DEFAULT_PORT}.")
    ] = None,
    host: Annotated[
        str, Option(metavar="ADDRESS", help="Where to listen. Other machines then need the token that is printed.")
    ] = "127.0.0.1",
    audio: options.MovedAudio = None,
    noise_labels: options.NoiseLabels = None,
    call_labels: options.CallLabels = None,
    max_upload_mb: Annotated[int, Option(metavar="MB", min=1, help="The most that can be dropped at once.")] = 4000,
    browser: Annotated[bool, Option(help="Open the page, when started from a terminal on a desktop.")] = True,
) -> None:
    """See, hear and correct calls in your browser.

    Drop recordings on the page, or give a run to review. Nothing leaves this machine.
    """
    from usvnet.web import server

    if (noise_labels or call_labels) and not run:
        raise UsageError("--noise-label and --call-label apply to a run that is given. Name its folder.")
    labels = {"noise_labels": noise_labels or [], "call_labels": call_labels or []}
    first_port = _DEFAULT_PORT if port is None else port
    server.serve(run, audio, host, first_port, port is None, max_upload_mb, browser, **labels)
