"""The built-in models. They are ordinary model files: to add one, put its file in builtins/."""

from pathlib import Path

_FOLDER = Path(__file__).with_name("builtins")


def builtin_names() -> tuple[str, ...]:
    return tuple(sorted(path.stem for path in _FOLDER.glob("*.toml")))


def builtin_path(name: str) -> Path:
    return _FOLDER / f"{name}.toml"
