import select
import socket
import ssl
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress

import pytest

from sweep.execution.tls import RunSecurity


@pytest.fixture
def connect():
    """Gives a function that returns both ends of a new connection on loopback: the scheduler's and a worker's."""
    security = RunSecurity.temporary()
    scheduler = security.get_listen_args("scheduler")["ssl_context"]
    worker = security.get_connection_args("worker")["ssl_context"]
    with ExitStack() as stack, socket.create_server(("127.0.0.1", 0)) as listener, ThreadPoolExecutor(1) as pool:

        def connect():
            far = pool.submit(worker.wrap_socket, socket.create_connection(listener.getsockname()))
            near = scheduler.wrap_socket(listener.accept()[0], server_side=True)
            near.setblocking(False)
            return stack.enter_context(near), stack.enter_context(far.result())

        yield connect


@pytest.mark.parametrize("writes", [0, 1, 2])
def test_a_worker_that_hangs_up_leaves_the_other_connections_sound(connect, writes):
    (sound, staying), (broken, leaving) = connect(), connect()
    broken.send(b"x")
    assert leaving.recv(1) == b"x"
    leaving.close()
    select.select([broken], [], [], 60)
    for _ in range(writes):
        with suppress(OSError):
            broken.send(b"x")
    with suppress(OSError):
        assert broken.recv(1) == b""

    with pytest.raises(ssl.SSLWantReadError):
        sound.recv(1)
    staying.send(b"y")
    select.select([sound], [], [], 60)
    assert sound.recv(1) == b"y"
