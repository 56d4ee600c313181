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
from contextlib import suppress
from functools import partial
from pathlib import Path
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


class WebPage(Protocol):
    """Its script posts JSON to api/NAME, and `calls[NAME]` gets that as keywords, in a thread."""

    name: str  # its folder in static/
    is_finished: bool  # ends the server

    @property
    def calls(self) -> Mapping[str, Callable[..., Any]]: ...


class Server:
    """It listens from the moment that it is made, and answers while `run` runs."""

    def __init__(self, page: WebPage, port: int = 0) -> None:
        try:
            self._socket = socket.create_server(("127.0.0.1", port))
        except OSError as error:
            raise InputError(
                f"Port {port} cannot be used ({os.strerror(error.errno or 0)}). Choose another, "
                "or --port 0 for any free one."
            ) from error
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._page, token = page, secrets.token_hex(16)
        self.address = f"http://127.0.0.1:{self._socket.getsockname()[1]}/{token}/"
        mimetypes.add_type("text/javascript", ".js")  # Windows may have registered another
        routes = [
            Route("/", lambda _: FileResponse(STATIC / page.name / "index.html")),
            Route("/api/{name}", self._answer, methods=["POST"]),
            Mount("/static", StaticFiles(directory=STATIC)),
        ]
        app = Guard(Starlette(routes=[Mount(f"/{token}", routes=routes)]), token)
        self._uvicorn = uvicorn.Server(
            uvicorn.Config(
                app,
                lifespan="off",
                ws="none",
                proxy_headers=False,
                log_config=None,
                access_log=False,
            )
        )

    def run(self) -> None:
        self._uvicorn.run([self._socket])

    def stop(self) -> None:
        self._uvicorn.should_exit = True

    async def _answer(self, request: Request) -> Response:
        status = 200
        try:
            call = self._call(request.path_params["name"], await request.body())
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

    def _call(self, name: str, body: bytes) -> Callable[[], Any]:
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
    if open_browser and _has_screen():
        threading.Thread(target=webbrowser.open, args=[server.address], daemon=True).start()
    with suppress(KeyboardInterrupt):
        server.run()


def _has_screen() -> bool:
    """Without one, Python would start a text browser in the terminal."""
    return sys.platform != "linux" or any(
        map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER"))
    )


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


class Guard:
    """The token keeps out a machine's other users, and Host and Origin keep out other sites."""

    def __init__(self, app: ASGIApp, token: str) -> None:
        self._app, self._token = app, token

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        refusal = self._refusal(scope)
        app = PlainTextResponse(refusal, 403) if refusal else self._app
        await app(scope, receive, send_with_headers)

    def _refusal(self, scope: Scope) -> str | None:
        headers = Headers(scope=scope)
        host = headers.get("host", "")
        if not _LOOPBACK.fullmatch(host):
            return "mvgcnn answers only at 127.0.0.1 or localhost. From afar, use an SSH tunnel."
        if headers.get("origin", f"http://{host}") != f"http://{host}":
            return "mvgcnn answers only its own pages."
        given = scope["path"].removeprefix("/").partition("/")[0]
        if not hmac.compare_digest(given.encode(errors="replace"), self._token.encode()):
            return "Open the whole address that the command printed. It is new at each start."
        return None
