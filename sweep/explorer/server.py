"""Serving the page on loopback, from a thread of its own, to no other site."""

import asyncio
import atexit
import logging
import threading
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any
from weakref import WeakSet

from bokeh.application import Application
from bokeh.application.handlers import FunctionHandler
from bokeh.document import Document
from bokeh.resources import Resources
from bokeh.server.server import BaseServer
from bokeh.server.tornado import BokehTornado
from tornado.httpserver import HTTPServer
from tornado.httputil import HTTPServerRequest
from tornado.ioloop import IOLoop
from tornado.iostream import IOStream
from tornado.netutil import bind_sockets
from tornado.web import ErrorHandler, OutputTransform

from sweep.errors import InputError
from sweep.explorer.page import Page
from sweep.explorer.sources import Source

_LOOPBACK = "127.0.0.1"
# Bokeh writes its scripts and styles into the page, and compiles its callbacks there.
_POLICY = "default-src 'self' 'unsafe-inline' 'unsafe-eval' data: blob:"


def _worth_saying(record: logging.LogRecord) -> bool:
    """A page that is closed in the middle of a zoom is written to until Bokeh ends its session."""
    return "connection was closed" not in record.getMessage()


def _python_is_exiting() -> bool:
    """From then on no pool of threads takes work, so whatever Bokeh 3.10 does for a page raises a RuntimeError."""
    try:
        with ThreadPoolExecutor(1) as pool:
            pool.submit(int)
    except RuntimeError:
        return True
    return False


def _before_exit(_: logging.LogRecord) -> bool:
    return not _python_is_exiting()


class _Connections(HTTPServer):
    """Tornado's own `close_all_connections` leaves out those that have become WebSockets."""

    def initialize(self, *arguments: Any, **options: Any) -> None:
        super().initialize(*arguments, **options)
        self._streams: WeakSet[IOStream] = WeakSet()

    def handle_stream(self, stream: IOStream, address: tuple) -> None:
        self._streams.add(stream)
        super().handle_stream(stream, address)

    async def hang_up(self) -> None:
        self.stop()
        for stream in list(self._streams):
            stream.close()
        await self.close_all_connections()


async def _shut_down(server: BaseServer, http: _Connections) -> None:
    """The pages are disconnected first, since Bokeh 3.10 fails on a connection that closes after it has stopped."""
    await http.hang_up()
    while any(session.connection_count for session in server.get_sessions()):
        await asyncio.sleep(0.01)
    if hasattr(server, "stop_async"):  # since Bokeh 3.10, whose `stop` only schedules the work
        await server.stop_async()
    else:
        server.stop()


class _NothingFromOutside(OutputTransform):
    def transform_first_chunk(self, status_code: int, headers: Any, chunk: bytes, finishing: bool) -> Any:
        headers["Content-Security-Policy"] = _POLICY
        return status_code, headers, chunk


class _OwnOriginOnly(BokehTornado):
    """Whatever Bokeh's environment variables say, which are meant for other applications."""

    def find_handler(self, request: HTTPServerRequest, **more: Any) -> Any:
        # A site can point a name of its own at this machine, and the Host header then gives it away.
        own = request.host in self.websocket_origins and request.path != "/autoload.js"
        if own and request.headers.get("Origin") in (None, f"http://{request.host}"):
            return super().find_handler(request, **more)
        return self.get_handler_delegate(request, ErrorHandler, {"status_code": 403})

    def resources(self, absolute_url: Any = None) -> Resources:
        return Resources(mode="server", root_url="/", components=["bokeh", "bokeh-widgets"], log_level="warn")


class Explorer:
    """A running explorer, at `url`."""

    def __init__(self, source: Source, port: int) -> None:
        try:
            sockets = bind_sockets(port, _LOOPBACK)
        except OSError as error:
            raise InputError(f"port {port} cannot be used: {error.strerror}. Give another, or leave it out.") from None
        port = sockets[0].getsockname()[1]
        self.url = f"http://{_LOOPBACK}:{port}/"
        self._source = source
        self._pages: set[Page] = set()
        logging.getLogger("tornado.access").setLevel(logging.ERROR)
        logging.getLogger("bokeh.server.views.ws").addFilter(_worth_saying)
        for name in "bokeh.util.asyncio", "bokeh.server.session":
            logging.getLogger(name).addFilter(_before_exit)
        started: Future[None] = Future()

        async def serve() -> None:
            try:
                self._loop, self._stopping = asyncio.get_running_loop(), asyncio.Event()
                site = _OwnOriginOnly(
                    Application(FunctionHandler(self._open_page)),
                    extra_websocket_origins=[f"{_LOOPBACK}:{port}", f"localhost:{port}"],
                    transforms=[_NothingFromOutside],
                )
                http = _Connections(site)
                http.add_sockets(sockets)
                server = BaseServer(IOLoop.current(), site, http)
                server.start()
            except Exception as error:
                started.set_exception(error)
                return
            started.set_result(None)
            await self._stopping.wait()
            try:
                await _shut_down(server, http)
            except RuntimeError:
                if not _python_is_exiting():  # as it may be, since `stop` waits only briefly
                    raise

        self._thread = threading.Thread(target=lambda: asyncio.run(serve()), name="sweep-explorer", daemon=True)
        self._thread.start()
        started.result()
        # Bokeh cannot stop while Python exits, and its thread ends with the process. Zooms' files must still go.
        atexit.register(self._close_pages)

    def _open_page(self, document: Document) -> None:
        page = Page(document, self._source)
        self._pages.add(page)
        pages = self._pages

        def close(_: object) -> None:
            pages.discard(page)
            page.close()

        document.on_session_destroyed(close)

    def _close_pages(self) -> None:
        for page in list(self._pages):
            page.close()

    def stop(self) -> None:
        """Stop serving, and remove what zooming has computed."""
        atexit.unregister(self._close_pages)
        self._close_pages()
        if self._thread.is_alive():
            self._loop.call_soon_threadsafe(self._stopping.set)
            self._thread.join(0.5)

    def __repr__(self) -> str:
        return f"<Explorer at {self.url}>"

    def _repr_html_(self) -> str:
        return f'<iframe src="{self.url}" style="width: 100%; height: 760px; border: 0"></iframe>'
