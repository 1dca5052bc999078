"""Work for a page, done off the server's thread. Of several wishes on one topic, only the latest is met."""

import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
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
        # A held document queues new callbacks with its changes, and would lose one that came while it was released.
        self._releasing = threading.RLock()

    def __contains__(self, topic: str) -> bool:
        return topic in self._latest

    def ask(
        self, topic: str, work: Callable[[], Any], show: Callable[[Any], None], complain: Callable[[str], None]
    ) -> None:
        wish = self._latest[topic] = object()

        def wanted() -> bool:
            return self._latest.get(topic) is wish and not self._closed

        def finish(done: Future[Any]) -> None:
            if (error := done.exception()) and wanted():
                complain(f"Cannot show this: {error}")
                if not isinstance(error, InputError | OSError):
                    raise error
            elif wanted():
                show(done.result())

        thread = _THREADS.get(topic, _THREADS["cell"])
        done = thread.submit(lambda: work() if wanted() else None)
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
                with self._releasing:
                    self._document.unhold()

        with self._releasing:
            if not self._closed:
                self._document.add_next_tick_callback(held)

    def close(self) -> None:
        with self._releasing:
            self._closed = True
