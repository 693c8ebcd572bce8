"""The command that starts the web app."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Context, Option, Typer

from usvnet.cli import options
from usvnet.errors import UsageError

app = Typer()

_DEFAULT_PORT = 8765


@app.command()
def serve(
    context: Context,
    run: Annotated[Path | None, Argument(metavar="RUN", help="A run folder to review.")] = None,
    port: Annotated[
        int | None,
        Option(
            metavar="N",
            min=0,
            max=65535,
            help=f"Default: the first free one from {_DEFAULT_PORT}. 0 takes any free one.",
        ),
    ] = None,
    host: Annotated[
        str,
        Option(metavar="ADDRESS", help="Let other machines in, with the token that is printed. No folder is shown."),
    ] = "127.0.0.1",
    roots: Annotated[
        list[Path] | None,
        Option("--root", metavar="DIR", help="A folder that the app may read (default: your home). Can be repeated."),
    ] = None,
    projects: Annotated[
        Path | None,
        Option(
            metavar="DIR", help="Where projects are kept (default: $USVNET_PROJECTS, or usvnet-projects in your home)."
        ),
    ] = None,
    audio: options.MovedAudio = None,
    noise_labels: options.NoiseLabels = None,
    call_labels: options.CallLabels = None,
    max_upload_mb: Annotated[int, Option(metavar="MB", min=1, help="The most that can be dropped at once.")] = 4000,
    browser: Annotated[bool, Option(help="Open the page, when started from a terminal on a desktop.")] = True,
) -> None:
    """Do a whole experiment in your browser: find, review and compare calls.

    Give a run to review only that. Without its audio, calls can still be accepted, rejected and labelled.

    Nothing leaves this machine. The app reads only the folders under --root, and refuses a link that leads out of them.

    With --host, every page needs the token, no folder is shown, no ZIP is opened, and only projects of dropped
    recordings are listed. Reach it by an IP address, the machine's own name or the name given. An SSH tunnel is safer,
    and lets you choose the machine's folders.
    """
    from usvnet.web import server
    from usvnet.web.projects.roots import Roots
    from usvnet.web.projects.workspace import Workspace

    if (noise_labels or call_labels) and not run:
        raise UsageError("--noise-label and --call-label apply to a run that is given. Name its folder.")
    is_shared = getattr(context.get_parameter_source("host"), "name", "") != "DEFAULT"
    if roots and is_shared:
        raise UsageError("With --host, the app shows no folders. Leave out --root, or use an SSH tunnel and no --host.")
    workspace = Workspace(server.projects_folder(projects), Roots([] if is_shared else roots or [Path.home()]))
    labels = {"noise_labels": noise_labels or [], "call_labels": call_labels or []}
    first_port = _DEFAULT_PORT if port is None else port
    server.serve(run, audio, host, first_port, port is None, max_upload_mb, browser, workspace, **labels)
