"""The process that compiles kernels: `python -m sweep.native.compiler`.

Each line of its input is a JSON list of an action, a module, a function in it, and a file for the result. To
"compile" is to make bitcode of that function. To "link" is to make a kernel's object code of the list of bitcode
that the file holds. It runs as a process of its own so that several functions compile at once, and so that LLVM's and
numba's settings, which are global, neither come from the user's program nor leak into it.
"""

import gc
import importlib
import json
import marshal
import os
import queue
import signal
import sys
import threading
import traceback
from pathlib import Path

import llvmlite.binding as llvm

from sweep.native.call_graph import Compiled
from sweep.native.compiler_pool import DONE, CompilerError
from sweep.native.emit import object_code
from sweep.native.linking import link


def _compile(function: Compiled) -> bytes:
    try:
        from numba.core.errors import NumbaError
    except ImportError as error:
        raise CompilerError(f"numba compiles sweep's kernels, but it cannot be imported: {error}") from None
    from sweep.native.pipeline import bitcode

    try:
        return bitcode(function)
    except NumbaError as error:
        raise CompilerError(str(error)) from None


def _serve() -> None:
    requests: queue.SimpleQueue[str] = queue.SimpleQueue()

    def listen() -> None:
        for line in sys.stdin:
            requests.put(line)
        os._exit(0)  # the parent has gone, however it ended, so stop even in the middle of a kernel

    threading.Thread(target=listen, daemon=True).start()
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)  # Python's handler would wait for LLVM
    # LLVM spends a third of its time looking far back for loads that it could spare, and finds none that matter.
    for option in "-memdep-block-number-limit=12", "-memdep-block-scan-limit=30":
        llvm.set_option("sweep", option)
    # Loops over a few species are quicker as they are than as calls of memset or memcpy.
    llvm.set_option("sweep", "-disable-loop-idiom-all")
    while True:
        action, module, name, path = json.loads(requests.get())
        function, file = getattr(importlib.import_module(module), name), Path(path)
        if action == "compile":
            file.write_bytes(_compile(function))
        else:
            file.write_bytes(object_code(link(function, marshal.loads(file.read_bytes())), optimise=True))
        print(DONE, flush=True)


if __name__ == "__main__":
    gc.disable()  # the process is short, and collecting takes a fifth of it
    sys.modules["scipy"] = None  # type: ignore[assignment]  # numba would load it only to look for LAPACK
    try:
        _serve()
    except CompilerError as error:
        print(error, flush=True)
    except Exception:
        traceback.print_exc()
    os._exit(1)  # an orderly exit would wait for the listener's hold on the input
