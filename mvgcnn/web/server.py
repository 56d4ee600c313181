"""The server of all pages. A page is an HTML file, and functions that its scripts call."""

import hmac
import inspect
import json
import mimetypes
import os
import re
import secrets
import socket
import sys
import threading
import traceback
import webbrowser
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Protocol

import uvicorn
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.datastructures import Headers, MutableHeaders
from starlette.requests import Request
from starlette.responses import FileResponse, PlainTextResponse, Response
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from mvgcnn.core import InputError, describe_error, is_bug, log
from mvgcnn.web.encoding import as_json

STATIC = Path(__file__).with_name("static")

# With any port, since an SSH tunnel may have another.
_LOOPBACK = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:\d{1,5})?", re.I | re.A)
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'self'; img-src 'self' data:; base-uri 'none'; form-action 'none'; "
        "frame-ancestors 'none'"
    ),
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


class WebPage(Protocol):
    """A page's side in Python.

    Its script posts JSON to api/NAME. `calls[NAME]` gets that as keywords, in a thread.
    """

    name: str  # its folder in static/
    is_finished: bool  # ends the server

    @property
    def calls(self) -> Mapping[str, Callable[..., Any]]: ...


class Server:
    """The server of one page. It listens once it is made, and answers while `run` runs."""

    def __init__(self, page: WebPage, port: int = 0) -> None:
        try:
            self._socket = socket.create_server(("127.0.0.1", port))
        except OSError as error:
            raise InputError(
                f"Port {port} cannot be used ({os.strerror(error.errno or 0)}). Choose another, "
                "or --port 0 for any free one."
            ) from error
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._page = page
        token = secrets.token_hex(16)
        self.address = f"http://127.0.0.1:{self._socket.getsockname()[1]}/{token}/"
        mimetypes.add_type("text/javascript", ".js")  # Windows may have registered another
        routes = [
            Route("/", lambda _: FileResponse(STATIC / page.name / "index.html")),
            Route("/api/{name}", self._answer, methods=["POST"]),
            Mount("/static", StaticFiles(directory=STATIC)),
        ]
        app = _guarded(Starlette(routes=[Mount(f"/{token}", routes=routes)]), token)
        config = uvicorn.Config(
            app, lifespan="off", ws="none", proxy_headers=False, log_config=None, access_log=False
        )
        self._uvicorn = uvicorn.Server(config)

    def run(self) -> None:
        """Answer requests until the page is finished or `stop` is called."""
        self._uvicorn.run([self._socket])

    def stop(self) -> None:
        """Make `run` return. Any thread may call it."""
        self._uvicorn.should_exit = True

    async def _answer(self, request: Request) -> Response:
        status = 200
        try:
            call = self._bind_call(request.path_params["name"], await request.body())
            content = await run_in_threadpool(lambda: as_json(call()))
        except Exception as error:
            status = 500 if is_bug(error) else 400
            content = as_json({"error": describe_error(error)})
            if is_bug(error):
                # With its traceback, since a click cannot simply be run again.
                log.error(f"{traceback.format_exc()}Error: {describe_error(error)}")
        if self._page.is_finished:
            self.stop()
        return Response(content, status, media_type="application/json")

    def _bind_call(self, name: str, body: bytes) -> Callable[[], Any]:
        """Return the page's function of this name, with the arguments in the request."""
        calls = self._page.calls
        try:
            arguments = json.loads(body)
            inspect.signature(calls[name]).bind(**arguments)
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(f"`{name}` was not understood: {error!r}") from error
        return partial(calls[name], **arguments)


def serve(page: WebPage, port: int, open_browser: bool) -> None:
    """Print the address, and answer until the page is finished or Ctrl+C is pressed."""
    server = Server(page, port)
    log.info("Open this address in a browser. Ctrl+C stops the server.")
    print(server.address, flush=True)
    with ExitStack() as stack, suppress(KeyboardInterrupt):
        if open_browser and _has_screen():
            folder = stack.enter_context(TemporaryDirectory(prefix="mvgcnn-"))
            start = _write_redirect(Path(folder), server.address).as_uri()
            threading.Thread(target=webbrowser.open, args=[start], daemon=True).start()
        server.run()


def _write_redirect(private_folder: Path, address: str) -> Path:
    """Write a page that leads to `address`.

    All users of a machine can read a browser's command line, so the token must not be on it.
    """
    path = private_folder / "open.html"
    path.touch(mode=0o600)
    path.write_text(
        f'<!doctype html><meta http-equiv="refresh" content="0;url={address}">'
        f'<title>mvgcnn</title><a href="{address}">Open mvgcnn</a>'
    )
    return path


def _has_screen() -> bool:
    """Tell whether a browser can open a window. If not, Python would start a text browser."""
    variables = ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER")
    return sys.platform != "linux" or any(map(os.environ.get, variables))


def _guarded(app: ASGIApp, token: str) -> ASGIApp:
    """Wrap an app, so that it answers only the browser that was given the address."""

    async def guarded_app(scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        refusal = _refusal(scope, token)
        answer = PlainTextResponse(refusal, 403) if refusal else app
        await answer(scope, receive, send_with_headers)

    return guarded_app


def _refusal(scope: Scope, token: str) -> str | None:
    """Return why a request is refused, or None.

    The token keeps out a machine's other users, and Host and Origin keep out other sites.
    """
    headers = Headers(scope=scope)
    host = headers.get("host", "")
    if not _LOOPBACK.fullmatch(host):
        return (
            "mvgcnn answers only at 127.0.0.1 or localhost, and not through a proxy such as "
            "JupyterHub's. From afar, use an SSH tunnel, or a browser on a remote desktop."
        )
    if headers.get("origin", f"http://{host}") != f"http://{host}":
        return "mvgcnn answers only its own pages."
    sent_token = scope["path"].removeprefix("/").partition("/")[0]
    if not hmac.compare_digest(sent_token.encode(errors="replace"), token.encode()):
        return "Open the whole address that the command printed. It is new at each start."
    return None
