"""Who may talk to the server. Any page open in the user's browser can send it requests, even on loopback.

So a request with a foreign `Host` or `Origin` is refused, and the pages show and save names, labels and cells as text.
"""

import ipaddress
import secrets
import socket
from dataclasses import dataclass, field
from urllib.parse import urlsplit

from starlette.datastructures import MutableHeaders
from starlette.requests import Request
from starlette.responses import PlainTextResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

# Enough for the ids of a million calls. Recordings come by PUT, and have a limit of their own.
_LARGEST_POST_BYTES = 32 << 20
NEEDS_TOKEN = (
    "Projects and folders need the token of this start of usvnet. Open the whole address that it printed, "
    "which ends in ?token=…"
)
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; media-src blob:; base-uri 'none'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}


def _address(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(host)
    except ValueError:
        return None


def is_loopback(host: str) -> bool:
    address = _address(host)
    return address.is_loopback if address else host.lower() == "localhost"


@dataclass(frozen=True)
class Access:
    """The address that the server listens on, and what it asks for.

    Attributes:
        token: Needed for everything, if there is one.
        launch_token: Needed for projects and folders, where there is no `token`. It is new at each start.
    """

    host: str
    token: str | None = None
    launch_token: str = field(default_factory=lambda: secrets.token_urlsafe(24))

    @property
    def secret(self) -> str:
        return self.token or self.launch_token

    def knows(self, host_header: str) -> bool:
        """A stranger's name that points at this machine would make the stranger's pages count as ours."""
        try:
            # Any port will do, as an SSH tunnel changes it.
            parts = urlsplit(f"//{host_header}")
        except ValueError:
            return False
        name = parts.hostname or ""
        if parts.netloc != host_header or "@" in host_header:
            return False
        if is_loopback(name) or is_loopback(self.host):
            return is_loopback(name)
        machine = socket.gethostname().lower()
        return _address(name) is not None or name in (self.host.lower(), machine, f"{machine}.local")

    def accepts(self, token: str) -> bool:
        return secrets.compare_digest(token.encode().hex(), self.secret.encode().hex())


def _cookie_name(request: Request) -> str:
    # Cookies are shared between the ports of a machine.
    return f"usvnet-{(request.scope.get('server') or ('', 0))[1]}"


def has_token(request: Request) -> bool:
    access: Access = request.app.state.access
    return access.accepts(request.cookies.get(_cookie_name(request), ""))


def _is_from_another_site(request: Request) -> bool:
    origin = request.headers.get("origin")
    if origin is not None and origin.partition("://")[2].lower() != request.headers["host"].lower():
        return True
    # Pictures and sounds are fetched with no Origin. A link to a page is harmless.
    is_link = request.headers.get("sec-fetch-mode") == "navigate" and not request.url.path.startswith("/api/")
    return request.headers.get("sec-fetch-site", "none") not in ("same-origin", "none") and not is_link


def _intercept(request: Request, access: Access) -> Response | None:
    if not access.knows(request.headers.get("host", "")):
        return PlainTextResponse("usvnet does not answer to this name. Open the address that it printed.", 400)
    if _is_from_another_site(request):
        return PlainTextResponse("usvnet answers only its own pages.", 403)
    cookie = _cookie_name(request)
    # The whole address may have been pasted where the token was asked for.
    offered = request.query_params.get("token", "").rpartition("?token=")[2].strip()
    if offered and access.accepts(offered):
        # Which takes the token out of the address bar.
        welcome = RedirectResponse("/", 303)
        welcome.set_cookie(cookie, offered, httponly=True, samesite="lax")
        return welcome
    if access.token and not access.accepts(request.cookies.get(cookie, "")):
        return PlainTextResponse("This server needs its token. Open the whole address that usvnet printed.", 401)
    length = request.headers.get("content-length", "0")
    is_bounded = "transfer-encoding" not in request.headers and length.isdecimal()
    if request.method != "PUT" and not (is_bounded and int(length) <= _LARGEST_POST_BYTES):
        return PlainTextResponse("This request is too large.", 413)
    return None


class Guard:
    """Middleware that refuses what `Access` does not allow, and confines the pages to this server."""

    def __init__(self, app: ASGIApp, access: Access) -> None:
        self._app, self._access = app, access

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        answer = _intercept(Request(scope), self._access) if scope["type"] == "http" else None
        await (answer or self._app)(scope, receive, send_with_headers)
