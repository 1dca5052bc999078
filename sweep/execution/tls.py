"""TLS for a run's own scheduler, on which one broken connection does not break the others.

OpenSSL keeps a queue of errors for each thread, which must be empty before a read or a write. Python 3.13 and 3.14
can leave an error there when a peer hangs up (https://github.com/python/cpython/issues/148594), and then report it
for the next connection that the thread reads. A scheduler serves every worker and the run itself from one thread.
"""

import ssl
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from distributed import Security


def _empty_error_queue() -> None:
    """Python has no function for this, but it empties the queue whenever it refuses a list of ciphers."""
    with suppress(ssl.SSLError):
        ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).set_ciphers("no such cipher")


@contextmanager
def _leaving_no_error() -> Iterator[None]:
    try:
        yield
    except (ssl.SSLWantReadError, ssl.SSLWantWriteError):  # these only say that the socket is not ready
        raise
    except OSError:
        _empty_error_queue()
        raise


class _Socket(ssl.SSLSocket):
    def do_handshake(self, block: bool = False) -> None:
        with _leaving_no_error():
            super().do_handshake(block)
        # A handshake succeeds even if the peer has gone before its last message, the session ticket, can be sent.
        _empty_error_queue()

    def read(self, *arguments: Any, **options: Any) -> Any:
        with _leaving_no_error():
            return super().read(*arguments, **options)

    def send(self, *arguments: Any, **options: Any) -> int:
        with _leaving_no_error():
            return super().send(*arguments, **options)


class RunSecurity(Security):
    """Dask's keys and TLS settings, with sockets that leave no error behind."""

    def get_connection_args(self, role: str) -> dict[str, Any]:
        return _with_own_sockets(super().get_connection_args(role))

    def get_listen_args(self, role: str) -> dict[str, Any]:
        return _with_own_sockets(super().get_listen_args(role))


def _with_own_sockets(arguments: dict[str, Any]) -> dict[str, Any]:
    arguments["ssl_context"].sslsocket_class = _Socket
    return arguments
