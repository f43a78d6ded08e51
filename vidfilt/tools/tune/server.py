"""Serves the page on loopback, to those who know its address."""

import asyncio
import hmac
import json
import secrets
import struct
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError
from tornado import httpserver, iostream, netutil, web

from vidfilt.core.errors import VidfiltError
from vidfilt.stages.job import log
from vidfilt.tools.tune.session import Looking, Session, Setting
from vidfilt.tools.tune.tunable import BadValue

T = TypeVar("T")

_PAGE = Path(__file__).with_name("page")
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; "
    "img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
_MAX_BODY = 1 << 16
_POLL_SECONDS = 0.03
_OPENING_SECONDS = 3  # that the timeline leaves for the first picture to be asked for
_QUIET_SECONDS = 0.5  # after a view, before the timeline goes on: another view is likely to follow


class Site:
    """Views are made one after another, on one thread that uses all the cores."""

    def __init__(self, session: Session, port: int) -> None:
        try:
            self._sockets = netutil.bind_sockets(port, "127.0.0.1")
        except OSError as error:
            raise VidfiltError(f"cannot listen on port {port}: {error.strerror}. Choose another with --port.") from None
        port = self._sockets[0].getsockname()[1]
        self.session, self.token = session, secrets.token_urlsafe(24)
        self.hosts = {f"{name}:{port}" for name in ("127.0.0.1", "localhost")}
        self.address = f"http://127.0.0.1:{port}/{self.token}/"
        self.files = {path.name: path for path in _PAGE.iterdir() if path.suffix in _TYPES}
        self.worker, self.turn = ThreadPoolExecutor(1, "vidfilt-view"), asyncio.Lock()
        self.last_view = 0.0

    async def serve(self) -> None:
        """Until the task is cancelled."""
        routes: list[Any] = [(r".*", _Handler, {"site": self})]
        server = httpserver.HTTPServer(web.Application(routes, log_function=lambda _: None), max_body_size=_MAX_BODY)
        server.add_sockets(self._sockets)
        loop, may_work = asyncio.get_running_loop(), self.session.timeline.may_work
        self.last_view = loop.time() + _OPENING_SECONDS
        try:
            while True:
                busy = self.turn.locked() or self.session.export.running
                (may_work.clear if busy or loop.time() < self.last_view + _QUIET_SECONDS else may_work.set)()
                await asyncio.sleep(0.1)
        finally:
            server.stop()
            self.session.cancel()
            await server.close_all_connections()
            self.worker.shutdown(wait=False, cancel_futures=True)


class _Handler(web.RequestHandler):
    def initialize(self, site: Site) -> None:
        self.site, self.session = site, site.session
        self._dropped = self._streaming = False

    def set_default_headers(self) -> None:
        self.clear_header("Server")
        for name, value in _HEADERS.items():
            self.set_header(name, value)

    def prepare(self) -> None:
        """A foreign Host is another site's name that points here, and a foreign Origin another site's script."""
        host, origins = self.request.headers.get("Host"), self.request.headers.get_list("Origin")
        token, slash, self.name = self.request.path.removeprefix("/").partition("/")
        known = hmac.compare_digest(token.encode(errors="replace"), self.site.token.encode())
        if not known or host not in self.site.hosts or any(origin != f"http://{host}" for origin in origins):
            self._answer({"error": "open the address that vidfilt tune printed."}, 403)
        elif not slash:
            self.redirect(f"/{self.site.token}/")

    def on_connection_close(self) -> None:
        self._dropped = True

    def get(self) -> None:
        session = self.session
        answers = {"about": session.about, "timeline": session.timeline.facts, "job": session.export.facts}
        if path := self.site.files.get(self.name or "index.html"):
            self.set_header("Content-Type", f"{_TYPES[path.suffix]}; charset=utf-8")
            self.finish(path.read_bytes())
        elif self.name in answers:
            self._answer(answers[self.name]())
        else:
            self._answer({"error": "there is no such page."}, 404)

    async def post(self) -> None:
        session, body = self.session, self.request.body
        try:
            if self.name == "setting":
                setting = Setting.model_validate_json(body)
                session.pipeline(setting)  # a bad value need not wait its turn
                await self._in_turn(map(session.describe, [setting]), self._answer)
            elif self.name == "view":
                self.set_header("Content-Type", "application/octet-stream")
                await self._in_turn(session.pictures(Looking.model_validate_json(body)), lambda each: self._send(*each))
            elif self.name == "job":
                session.export.start(session.pipeline(Setting.model_validate_json(body)))
                self._answer(session.export.facts())
            elif self.name == "cancel":
                session.export.cancel()
                self._answer(session.export.facts())
            else:
                self._answer({"error": "there is no such page."}, 404)
        except (InterruptedError, iostream.StreamClosedError):
            self.set_status(503)
        except Exception as error:  # a plugin can raise anything
            self._fail(error)

    async def _in_turn(self, items: Iterator[T], give: Callable[[T], object]) -> None:
        """Make each item on the worker, for as long as the page waits for them."""
        loop, site = asyncio.get_running_loop(), self.site
        async with site.turn:
            self.session.timeline.may_work.clear()
            try:
                while not self._dropped:
                    making = loop.run_in_executor(site.worker, next, items, None)
                    while not (await asyncio.wait([making], timeout=_POLL_SECONDS))[0]:
                        if self._dropped:
                            self.session.cancel()
                    if (item := making.result()) is None or self._dropped:
                        return
                    if asyncio.isfuture(sending := give(item)):
                        await sending
            finally:
                site.last_view = loop.time()

    def _send(self, facts: dict[str, Any], pixels: Any = b"") -> "asyncio.Future[None]":
        """A part of a view: the lengths of its JSON and of its pixels, and then both."""
        head, data = json.dumps(facts).encode(), bytes(pixels)
        self.write(struct.pack("<II", len(head), len(data)) + head)
        self.write(data)
        self._streaming = True
        return self.flush()

    def _fail(self, error: Exception) -> None:
        if isinstance(error, ValidationError):
            message = "this is not a request that the page makes."
        elif isinstance(error, VidfiltError):
            message = str(error)
        else:
            log.warning("%s", message := f"{type(error).__name__}: {error}")
        facts = {"error": message, "key": error.key if isinstance(error, BadValue) else None}
        with suppress(iostream.StreamClosedError):
            self._send(facts) if self._streaming else self._answer(facts, 400)

    def _answer(self, facts: object, status: int = 200) -> None:
        self.set_status(status)
        self.set_header("Content-Type", "application/json")
        self.finish(json.dumps(facts))
