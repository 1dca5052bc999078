"""Work for a page, done off the server's thread. Of several wishes on one topic, only the latest is met."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

from bokeh.document import Document

from sweep.errors import InputError

# One thread for the cell and one for the map, and one for what may be slow and can wait. They share no figure.
_THREADS = {name: ThreadPoolExecutor(1, f"sweep-{name}") for name in ("cell", "map", "portrait")}


class Wishes:
    def __init__(self, document: Document) -> None:
        self._document, self._closed = document, False
        self._latest: dict[str, object] = {}

    def __contains__(self, topic: str) -> bool:
        return topic in self._latest

    def ask(
        self, topic: str, work: Callable[[], Any], show: Callable[[Any], None], complain: Callable[[str], None]
    ) -> None:
        wish = self._latest[topic] = object()

        def wanted() -> bool:
            return self._latest.get(topic) is wish and not self._closed

        def finish(done: "asyncio.Future[Any]") -> None:
            if (error := done.exception()) and wanted():
                complain(f"Cannot show this: {error}")
                if not isinstance(error, InputError | OSError):
                    raise error
            elif wanted():
                show(done.result())

        thread = _THREADS.get(topic, _THREADS["cell"])
        done = asyncio.get_running_loop().run_in_executor(thread, lambda: work() if wanted() else None)
        done.add_done_callback(lambda _: self.soon(partial(finish, done)))

    def drop(self, *topics: str) -> None:
        for topic in topics:
            self._latest.pop(topic, None)

    def soon(self, action: Callable[[], None]) -> None:
        """From any thread. The browser gets the changes when all are made, and so lays the page out once."""

        def held() -> None:
            self._document.hold("combine")
            try:
                action()
            finally:
                self._document.unhold()

        if not self._closed:
            self._document.add_next_tick_callback(held)

    def close(self) -> None:
        self._closed = True
