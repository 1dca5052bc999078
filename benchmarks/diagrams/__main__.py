"""Judge sweep's curves of cycles and connections on classic diagrams. The exit code is 1 if there is a fault."""

import argparse
import sys

from benchmarks.diagrams import DIAGRAMS, WINDOWS, judge_diagrams

if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.diagrams", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(DIAGRAMS)} (default: all)")
    parser.add_argument("--window", action="append", choices=WINDOWS, help="only this one; may be repeated")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(DIAGRAMS):
        parser.error(f"no diagram is called {min(unknown)!r}. Choose from {', '.join(DIAGRAMS)}.")
    sys.exit(not judge_diagrams(arguments.names or list(DIAGRAMS), arguments.window or WINDOWS))
