"""Print the path of the newest Python for which sweep's dependencies have wheels, if it is newer than this one.

It is one that the machine has, or else conda-forge's, which micromamba installs in the folder that is given.
A Python is released months before its wheels are, so the very newest may be passed over, and the reason is shown.
"""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

CONDA_FORGE = "--override-channels", "--channel", "conda-forge"
UV = Path(sys.executable).with_name("uv")
NO_SOLUTION = 1  # uv's exit code when requirements cannot be met; other errors have other codes


def minor_of(version: str) -> int | None:
    """14 for 3.14.2, and None for a pre-release."""
    match = re.fullmatch(r"3\.(\d+)\.\d+", version)
    return int(match[1]) if match else None


def on_this_machine() -> dict[int, Path]:
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    found = {}
    for folder in [*pyenv.glob("versions/*/bin"), *map(Path, os.get_exec_path())]:
        for path in folder.glob("python3.[0-9][0-9]"):
            answer = subprocess.run([path, "--version"], capture_output=True, text=True)
            if minor := minor_of(answer.stdout.removeprefix("Python ").strip()):
                found[minor] = path
    return found


def on_conda_forge() -> set[int]:
    if not shutil.which("micromamba"):
        print("micromamba is not installed, so only this machine's Pythons are considered.", file=sys.stderr)
        return set()
    search = ["micromamba", "search", *CONDA_FORGE, "--json", f"python>=3.{sys.version_info.minor}"]
    packages = json.loads(subprocess.check_output(search))["result"]["pkgs"]
    return {minor for package in packages if (minor := minor_of(package["version"]))}


def has_wheels(minor: int) -> bool:
    resolve = [UV, "pip", "compile", "--quiet", f"--python-version=3.{minor}", "--only-binary=:all:", "pyproject.toml"]
    answer = subprocess.run(resolve, capture_output=True, text=True)
    if answer.returncode == NO_SOLUTION:
        print(f"Python 3.{minor} is passed over:\n{answer.stderr}", file=sys.stderr)
        return False
    if answer.returncode:
        sys.exit(answer.stderr)
    return True


def install(minor: int, folder: Path) -> Path:
    # The build's name ends in cp314 for the usual interpreter, and in cp314t for the free-threaded one.
    python = f"python=3.{minor}.*=*_cp3{minor}"
    create = ["micromamba", "create", "--yes", "--quiet", *CONDA_FORGE, "--prefix", folder, python]
    subprocess.run(create, stdout=sys.stderr, check=True)
    return folder / "bin" / "python"


def main(folder: Path) -> None:
    installed = on_this_machine()
    for minor in sorted(installed.keys() | on_conda_forge(), reverse=True):
        if minor > sys.version_info.minor and has_wheels(minor):
            print(installed.get(minor) or install(minor, folder))
            return


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
