"""Finds a Python that Blender's `bpy` module is built for."""

from __future__ import annotations

import os
import shutil
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

BPY_PYTHONS = ((3, 11), (3, 13))
OLDEST_PYTHON = (3, 11)


def _output(*command: str) -> str:
    try:
        finished = subprocess.run(command, capture_output=True, text=True, errors="replace", timeout=60)
    except (OSError, subprocess.TimeoutExpired):
        return ""
    return finished.stdout.strip() if finished.returncode == 0 else ""


def python_version(python: str) -> tuple[int, ...]:
    """Major and minor, or () for a program that does not run, such as an idle pyenv shim."""
    words = _output(python, "-c", "import sys; print(*sys.version_info[:2])").split()
    return tuple(int(word) for word in words if word.isdecimal())


def _installed(version: str) -> Iterator[str]:
    """Where the PATH, pyenv, the Windows launcher and uv keep a Python such as "3.11"."""
    yield shutil.which(f"python{version}") or ""
    pyenv = Path(os.environ.get("PYENV_ROOT") or Path.home() / ".pyenv")
    yield from (str(path) for path in sorted(pyenv.glob(f"versions/{version}.*/bin/python"), reverse=True))
    yield _output("py", f"-{version}", "-c", "import sys; print(sys.executable)")
    yield _output("uv", "python", "find", "--no-project", version)


def choose_python(current: str = sys.executable) -> str:
    """`current` if it has a bpy wheel, else another that has, else `current` if the project runs on it."""
    version = python_version(current)
    if version in BPY_PYTHONS:
        return current
    for major, minor in BPY_PYTHONS:
        for python in _installed(f"{major}.{minor}"):
            if python and python_version(python) == (major, minor):
                return python
    if version < OLDEST_PYTHON:
        sys.exit(
            f"Neural Pets needs Python 3.11 or later, and this is {'.'.join(map(str, version))}. "
            "Install Python 3.11 or 3.13 (python.org, pyenv or uv) and run this again."
        )
    return current
