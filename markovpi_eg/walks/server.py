"""Serves the page of a walk to this machine's browser, and to no other site that is open in it.

It has one thread, since an e-graph belongs to the thread that made it.
"""

from __future__ import annotations

import json
import re
import selectors
import socket
from collections.abc import Callable
from contextlib import suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from importlib.resources import files
from typing import Any

from markovpi_eg.errors import InputError, MpegError
from markovpi_eg.runtime.guard import guarded
from markovpi_eg.walks.view import View

_LOOPBACK = "127.0.0.1"
# Any port will do, since a tunnel may forward another. A name that a stranger's DNS points here will not.
_OWN_HOST = re.compile(r"(127\.0\.0\.1|localhost)(:\d{1,5})?", re.IGNORECASE)
_FILES = {
    "/": ("index.html", "text/html"),
    "/style.css": ("style.css", "text/css"),
    **{f"/{name}.js": (f"{name}.js", "text/javascript") for name in ("page", "elements", "links", "charts")},
}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; base-uri 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-store",
}
_LONGEST_BODY, _MOST_WAITING, _MOST_RANDOM = 1_000, 64, 100


def serve(view: View, port: int, on_ready: Callable[[str], object]) -> None:
    """Browsers open connections ahead of need, so one is served only once it has something to say."""
    session = _Session(view)
    view.state()
    with _listen(port) as listener, selectors.DefaultSelector() as selector:
        selector.register(listener, selectors.EVENT_READ)
        waiting: list[socket.socket] = []

        def close(connection: socket.socket) -> None:
            selector.unregister(connection)
            waiting.remove(connection)
            connection.close()

        on_ready(f"http://{_LOOPBACK}:{listener.getsockname()[1]}/")
        try:
            while session.is_open:
                ready = [key.fileobj for key, _ in selector.select()]
                for connection in [candidate for candidate in waiting if candidate in ready]:
                    with suppress(OSError):
                        _Handler(connection, (_LOOPBACK, 0), session)  # type: ignore[arg-type]
                    close(connection)
                if listener in ready:
                    with suppress(OSError):
                        waiting.append(listener.accept()[0])
                        selector.register(waiting[-1], selectors.EVENT_READ)
                if len(waiting) > _MOST_WAITING:
                    close(waiting[0])
        finally:
            for connection in waiting:
                connection.close()


def _listen(port: int) -> socket.socket:
    try:
        return socket.create_server((_LOOPBACK, port))
    except (OSError, OverflowError) as error:
        cause = str(getattr(error, "strerror", None) or error).partition(" (while")[0]
        raise InputError(f"cannot listen on port {port}: {cause}. Without --port, a free one is taken.") from None


class _Session:
    def __init__(self, view: View) -> None:
        self.view, self.is_open = view, True
        self._version = 0  # so that a second tab does not take a transition of a state that it no longer shows

    def state(self, error: str | None = None) -> dict[str, Any]:
        return self.view.state() | {"version": self._version, "error": error}

    def act(self, action: str, request: dict[str, Any]) -> dict[str, Any]:
        if action == "quit":
            self.is_open = False
            return {}
        if request.get("version") != self._version:
            return self.state("The walk has moved on in another tab. This is where it is now.")
        if action == "eclass":
            return self.view.eclass(str(request.get("node")))
        if type(number := request.get("number")) is not int:
            raise InputError("this needs a whole `number`")
        walker = self.view.walker
        self._version += 1
        try:
            if action == "take":
                walker.take(number)
            elif action == "back":
                walker.go_back(number)
            for done in range(min(number, _MOST_RANDOM) if action == "random" else 0):
                if not done or walker.positions[-1].transitions:
                    walker.take_any()
                    self.view.draw()
        except MpegError as error:
            return self.state(str(error))
        return self.state()


class _Handler(BaseHTTPRequestHandler):
    server: _Session  # type: ignore[assignment]
    timeout = 2

    def do_GET(self) -> None:
        if self._is_foreign():
            return
        path = self.path.partition("?")[0]
        if path in _FILES:
            name, kind = _FILES[path]
            self._send(HTTPStatus.OK, kind, files(__package__).joinpath("page", name).read_bytes())
        else:
            self._answer({"/model": self.server.view.model, "/state": self.server.state}.get(path))

    def do_POST(self) -> None:
        if self._is_foreign():
            return
        action = self.path.removeprefix("/")
        is_known = action in ("take", "back", "random", "eclass", "quit")
        self._answer((lambda: self.server.act(action, self._request())) if is_known else None)

    def log_message(self, format: str, *arguments: Any) -> None:
        """The terminal is left to the model's warnings."""

    def _is_foreign(self) -> bool:
        """Whether the request comes from elsewhere than this server's own page. If so, this refuses it."""
        hosts, origins = self.headers.get_all("Host", []), self.headers.get_all("Origin", [])
        if len(hosts) == 1 and _OWN_HOST.fullmatch(hosts[0]) and origins in ([], [f"http://{hosts[0]}"]):
            return False
        self._send_json(HTTPStatus.FORBIDDEN, {"error": "only pages of this server may ask, at 127.0.0.1 or localhost"})
        return True

    def _request(self) -> dict[str, Any]:
        with suppress(ValueError):
            length = int(self.headers.get("Content-Length", ""))
            # Another site's form cannot send this type without the browser asking first.
            if 0 <= length <= _LONGEST_BODY and self.headers.get_content_type() == "application/json":
                request = json.loads(self.rfile.read(length))
                if isinstance(request, dict):
                    return request
        raise InputError("the request must be a small JSON object")

    def _answer(self, work: Callable[[], dict[str, Any]] | None) -> None:
        try:
            with guarded():
                status, answer = (HTTPStatus.OK, work()) if work else (HTTPStatus.NOT_FOUND, {"error": "no such page"})
        except MpegError as error:
            status, answer = HTTPStatus.BAD_REQUEST, {"error": str(error)}
        self._send_json(status, answer)

    def _send_json(self, status: HTTPStatus, answer: dict[str, Any]) -> None:
        self._send(status, "application/json", json.dumps(answer).encode())

    def _send(self, status: HTTPStatus, kind: str, body: bytes) -> None:
        self.send_response(status)
        for name, value in {"Content-Type": f"{kind}; charset=utf-8", "Content-Length": len(body), **_HEADERS}.items():
            self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(body)
