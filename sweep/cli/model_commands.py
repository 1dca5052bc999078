"""The commands that show models and begin a job."""

import sys
import textwrap
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from sweep.readers.model import Model


@click.command()
@click.argument("name", required=False)
def models(name: str | None) -> None:
    """List the built-in models, or show one.

    NAME is a built-in's name, or a model file (.toml or XPPAUT .ode).
    """
    from sweep.readers.builtin import builtin_names
    from sweep.readers.load import load_model

    if name is not None:
        print(_described(load_model(name)))
        return
    print(_rows({name: load_model(name).description for name in builtin_names()}))
    print("\n`sweep models NAME` shows one, and `sweep new NAME > job.toml` begins a job.")


@click.command()
@click.argument("model")
def new(model: str) -> None:
    """Print a starter job for a model.

    MODEL is a built-in's name, or a model file (.toml or XPPAUT .ode).
    """
    from sweep.job.starter import starter_job

    sys.stdout.buffer.write(starter_job(model).encode())  # TOML is UTF-8, whatever the terminal's code page


def _described(model: "Model") -> str:
    from sweep.messages import printable

    table = model.table()
    sections = {
        "Equations": [(f"d{name}/dt = {text}", name) for name, text in table["equations"].items()],
        "Definitions": [(f"{name} = {text}", name) for name, text in table.get("definitions", {}).items()],
        "Diffusion": [(f"{name}: {text}", "") for name, text in table.get("diffusion", {}).items()],
        "Events": [(f"{name}: {_event(entry)}", "") for name, entry in table.get("events", {}).items()],
        "Noise": [(f"{name}: {_listed(entry)}", "") for name, entry in table.get("noise", {}).items()],
        "Processes": [
            (f"{x}: at {p['rate']}; {_listed(p['change'])}", "") for x, p in table.get("processes", {}).items()
        ],
        "Parameters": [(f"{name} = {value:.12g}", name) for name, value in model.parameters.items()],
        "Observables": [(f"{name} = {text}", name) for name, text in table.get("observables", {}).items()],
    }
    blocks = [textwrap.fill(printable(": ".join(filter(None, [model.name, model.description]))), 100)]
    for title, entries in sections.items():
        if entries:
            rows = {printable(text): printable(model.meanings.get(name, "")) for text, name in entries}
            blocks.append(f"{title}\n{textwrap.indent(_rows(rows), '  ')}")
    if model.reference:
        blocks.append(textwrap.fill(f"Source: {printable(model.reference)}", 100, break_long_words=False))
    return "\n\n".join(blocks)


def _listed(entry: str | dict[str, Any]) -> str:
    return entry if isinstance(entry, str) else ", ".join(f"{name} {value}" for name, value in entry.items())


def _event(entry: dict[str, Any]) -> str:
    timing = entry | {"at": ", ".join(entry.get("at", ()))}
    parts = [f"{word} {timing[word]}" for word in ("at", "every", "when") if word in entry]
    parts += [f"{name} becomes {text}" for name, text in entry.get("set", {}).items()]
    return "; ".join(parts + [f"{name} gains {text}" for name, text in entry.get("add", {}).items()])


def _rows(rows: dict[str, str]) -> str:
    width = min(max(map(len, rows)), 60)
    return "\n".join(f"{left:{width}}   {right}".rstrip() for left, right in rows.items())
