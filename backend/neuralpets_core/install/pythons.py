"""Finds a Python for which all the packages have wheels, or gets one with uv."""

from __future__ import annotations

import os
import shutil
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

from .programs import PROGRAMS, SUFFIX, last_line_of, run_quietly

BPY_PYTHONS = ((3, 11), (3, 13))  # that Blender's `bpy` module is built for
BACKEND_PYTHONS = ((3, 11), (3, 13), (3, 12))  # xatlas has no wheel for 3.14
_BLENDER_FOLDERS = {
    "win32": (os.environ.get("PROGRAMFILES", "C:/Program Files"), "Blender Foundation/Blender*"),
    "darwin": ("/Applications", "Blender*.app/Contents/Resources"),
}


def python_version(python: str) -> tuple[int, ...]:
    """Major and minor; () for an idle pyenv shim, or a Python that cannot put pip in an environment."""
    words = last_line_of(python, "-I", "-c", "import ensurepip, sys; print(*sys.version_info[:2])").split()
    return tuple(int(word) for word in words if word.isdecimal())


def _in_blenders(version: str) -> Iterator[Path]:
    folders = [Path(program).resolve().parent for program in filter(None, [shutil.which("blender")])]
    if sys.platform in _BLENDER_FOLDERS:
        root, pattern = _BLENDER_FOLDERS[sys.platform]
        folders += sorted(Path(root).glob(pattern), reverse=True)
    for folder in folders:
        yield from folder.glob("*/python/bin/" + ("python.exe" if os.name == "nt" else f"python{version}"))


def _installed(version: str) -> Iterator[str]:
    """Where the PATH, pyenv, the Windows launcher, uv and Blender keep a Python such as "3.11"."""
    yield shutil.which(f"python{version}") or ""
    pyenv = Path(os.environ.get("PYENV_ROOT") or Path.home() / ".pyenv")
    yield from map(str, sorted(pyenv.glob(f"versions/{version}.*/bin/python"), reverse=True))
    yield last_line_of("py", f"-{version}", "-c", "import sys; print(sys.executable)")
    yield last_line_of("uv", "python", "find", "--no-project", version)
    yield from map(str, _in_blenders(version))


def find_python(versions: Sequence[tuple[int, int]], current: str = sys.executable) -> str | None:
    """`current` if it is of one of `versions`, else another on this machine that is."""
    if python_version(current) in versions:
        return current
    for version in versions:
        for python in filter(None, _installed("{}.{}".format(*version))):
            if python_version(python) == version:
                return python
    return None


def download_python(folder: Path, current: str = sys.executable) -> str | None:
    """Python 3.11 in `folder`, about 50 MB with uv itself. None if it cannot be had."""
    uv = shutil.which("uv")
    if uv is None:
        tools = folder / "uv"
        run_quietly(current, "-m", "venv", str(tools))
        pip = [str(tools / PROGRAMS / f"python{SUFFIX}"), "-m", "pip"]
        run_quietly(*pip, "install", "--only-binary=:all:", "--retries=1", "uv", seconds=900)
        uv = str(tools / PROGRAMS / f"uv{SUFFIX}")
    private = [f"--install-dir={folder}", "--no-bin", "--no-registry"]
    run_quietly(uv, "python", "install", *private, "3.11", seconds=900)
    found = folder.glob("cpython-3.11.*/" + ("python.exe" if os.name == "nt" else "bin/python3.11"))
    return next((str(python) for python in found if python_version(str(python)) == (3, 11)), None)
