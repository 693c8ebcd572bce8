"""Listening on a port until Ctrl-C."""

import errno
import logging
import os
import secrets
import signal
import socket
import sys
import tempfile
import threading
import webbrowser
from contextlib import suppress
from functools import partial
from pathlib import Path
from urllib.parse import quote

import uvicorn

from usvnet.errors import UsageError
from usvnet.web.access import Access, is_loopback
from usvnet.web.app import create_app
from usvnet.web.projects.opening import keep_upload
from usvnet.web.projects.workspace import Workspace
from usvnet.web.scratch import scratch_folder
from usvnet.web.session import Session
from usvnet.web.uploads import Uploads

log = logging.getLogger("usvnet")

_PORTS_TO_TRY = 20
_SHORTEST_TOKEN = 16
_TOKEN_VARIABLE = "USVNET_TOKEN"
_PROJECTS_VARIABLE = "USVNET_PROJECTS"
PROJECTS_FOLDER = "usvnet-projects"
_UPLOADS = ".uploads"
_GRACE_S = 2


def choose_access(host: str) -> Access:
    token = os.environ.get(_TOKEN_VARIABLE) or (None if is_loopback(host) else secrets.token_urlsafe(24))
    if token and not (len(token) >= _SHORTEST_TOKEN and token.isascii()):
        raise UsageError(f"{_TOKEN_VARIABLE} needs at least {_SHORTEST_TOKEN} ASCII characters. Unset or lengthen it.")
    return Access(host, token)


def listen(host: str, port: int, may_move: bool) -> socket.socket:
    for candidate in range(port, port + (_PORTS_TO_TRY if may_move else 1)):
        try:
            return socket.create_server((host, candidate), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
        except OSError as error:
            if error.errno != errno.EADDRINUSE:
                cause = f"Cannot listen on {host}, port {candidate} ({error.strerror})."
                raise UsageError(f"{cause} Give an address of this machine, and a port above 1023.") from error
    raise UsageError(f"Port {port} is in use, perhaps by another usvnet. Stop that program, or give another --port.")


def _url(access: Access, port: int, token: str | None) -> str:
    name = socket.gethostname() if access.host in ("", "0.0.0.0", "::") else access.host
    query = f"?token={quote(token, safe='')}" if token else ""
    return f"http://{f'[{name}]' if ':' in name else name}:{port}/{query}"


def _has_desktop() -> bool:
    # Without one, Python would start a text browser in the terminal.
    return sys.platform in ("win32", "darwin") or bool({"DISPLAY", "WAYLAND_DISPLAY"} & os.environ.keys())


def _run_until_stopped(server: uvicorn.Server, listener: socket.socket) -> None:
    # A kill or a closed terminal must stop the jobs and clear the uploads too. Under nohup, the hang-up stays ignored.
    for number in (signal.SIGTERM, getattr(signal, "SIGHUP", signal.SIGTERM)):
        if signal.getsignal(number) == signal.SIG_DFL:
            signal.signal(number, lambda *_: setattr(server, "should_exit", True))
    with suppress(KeyboardInterrupt):
        server.run([listener])


def projects_folder(given: Path | None) -> Path:
    if chosen := given or os.environ.get(_PROJECTS_VARIABLE):
        return Path(chosen).expanduser()
    if os.access(Path.home(), os.W_OK):
        return Path.home() / PROJECTS_FOLDER
    folder = Path(tempfile.mkdtemp(prefix=f"{PROJECTS_FOLDER}-"))
    log.warning(f"Your home folder cannot be written, so projects go to {folder}. Give a lasting one with --projects.")
    return folder


def serve(
    run: Path | None,
    audio: Path | None,
    host: str,
    port: int,
    may_move: bool,
    largest_mb: int,
    open_browser: bool,
    workspace: Workspace,
    **labels: list[str],
) -> None:
    access = choose_access(host)
    session = Session(run, audio, **labels) if run else None
    # Notes on resuming and exporting are meant for other commands.
    log.setLevel(logging.WARNING)
    with listen(host, port, may_move) as listener, scratch_folder() as scratch:
        # Accepted connections inherit this. Without it, each small answer waits 40 ms for an acknowledgement.
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        # Not in the temporary folder, which a restart of the computer may empty.
        uploads = Uploads(workspace.folder / _UPLOADS, largest_mb, partial(keep_upload, workspace))
        app = create_app(session, uploads, access, scratch, workspace)
        uploads.clear_abandoned()
        uploads.warm_up()
        if not run:
            workspace.resume()
        plain, url = (_url(access, listener.getsockname()[1], token) for token in (access.token, access.secret))
        print(f"usvnet is at {plain}")
        if url != plain:
            print(f"To use your projects and folders, open {url}")
        print("Press Ctrl-C to stop it.", flush=True)
        if not is_loopback(host):
            log.warning("Anyone with this address can read and change the run and the dropped projects, unencrypted.")
        if open_browser and sys.stdout.isatty() and _has_desktop():
            threading.Thread(target=webbrowser.open, args=(url,), daemon=True).start()
        config = uvicorn.Config(
            app, log_level="error", ws="none", proxy_headers=False, timeout_graceful_shutdown=_GRACE_S
        )
        _run_until_stopped(uvicorn.Server(config), listener)
