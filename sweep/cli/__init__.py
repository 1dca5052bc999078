"""The `sweep` command. Each command imports what it needs when it runs, so that `sweep --help` answers at once."""

import errno
import gc
import os
import sys
import warnings
from contextlib import suppress
from typing import Any, NoReturn

import click

from sweep import __version__
from sweep.cli import model_commands, run_commands, store_commands
from sweep.cli.options import BAD_INPUT, INCOMPLETE, INTERRUPTED
from sweep.cli.stopping import leave_at_once, stop_on_signals
from sweep.errors import IncompleteError, InputError, InputWarning
from sweep.execution.heartbeat import said_if_slow

# Options that users bring from elsewhere, for which the nearest in spelling would mislead.
_EXPECTED = {
    "--force": "To replace a store, run with --overwrite.",
    "--at": "Only plot has it. To inspect, write the cell after the store, as in h1=-9 h2=-6.",
    "--dpi": "For print, plot to a .pdf or .svg file; or in Python, call savefig on what sweep.plot returns.",
}


@click.group(
    commands=[
        *(run_commands.run, run_commands.check, run_commands.submit, run_commands.status, run_commands.cancel),
        *(
            store_commands.plot,
            store_commands.inspect,
            store_commands.explore,
            store_commands.export,
            model_commands.models,
            model_commands.new,
        ),
    ],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    epilog="Exit codes: 0 done, 1 incomplete, 2 bad input, 130 interrupted.",
)
@click.version_option(__version__, message="sweep %(version)s")
def commands() -> None:
    """Parameter sweeps of population models: stability and persistence maps.

    \b
    To begin:
      sweep new harvested_holling2 > job.toml
      sweep run job.toml
    """


def main() -> NoReturn:
    # Nothing here needs threaded linear algebra, and its idle threads would spin on the kernels' cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(50_000)  # imports make many objects and no garbage
    stop_on_signals()
    _plain_warnings()
    for stream in (sys.stdout, sys.stderr):
        with suppress(AttributeError):
            stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    code = _run_command()
    if code in (INCOMPLETE, INTERRUPTED) or {"distributed", "sweep.execution.driver"} & sys.modules.keys():
        leave_at_once(code)
    gc.freeze()  # spares the collection at exit
    sys.exit(code)


def _run_command() -> int:
    try:
        with said_if_slow("reading"):
            return commands.main(prog_name="sweep", standalone_mode=False) or 0
    except click.ClickException as error:
        if isinstance(error, click.NoSuchOption) and (advice := _EXPECTED.get(error.option_name)):
            error = click.UsageError(f"No such option {error.option_name}. {advice}", error.ctx)
        error.show()
        return BAD_INPUT
    except (InputError, IncompleteError, OSError) as error:
        with suppress(OSError):
            if not _is_broken_pipe(error):
                print(f"error: {error}", file=sys.stderr)
        return BAD_INPUT if isinstance(error, InputError) else INCOMPLETE
    except (KeyboardInterrupt, click.Abort):
        return INTERRUPTED


def _is_broken_pipe(error: Exception) -> bool:
    """As after `sweep models | more`. Click quietens EPIPE, but Windows says EINVAL, and says it again at a flush."""
    if isinstance(error, OSError) and error.errno == errno.EINVAL:
        try:
            sys.stdout.flush()
        except OSError:
            return True
    return False


def _plain_warnings() -> None:
    usual = warnings.formatwarning

    def plain(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> str:
        return f"warning: {message}\n" if category is InputWarning else usual(message, category, *place, **more)

    warnings.formatwarning = plain  # type: ignore[assignment]
