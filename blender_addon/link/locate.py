"""Finds the backend, or gives the command that installs it."""

import os
import shlex
import shutil
import sys
from pathlib import Path

from neuralpets_core.errors import PetError

BUNDLED_BACKEND = "neuralpets-backend.zip"  # its source, which the extension carries for pip
_ADDON = Path(__file__).resolve().parents[1]
_WINDOWS = sys.platform == "win32"
_PROGRAMS, _SUFFIX = ("Scripts", ".exe") if _WINDOWS else ("bin", "")
_PROGRAM = f"neuralpets{_SUFFIX}"


def _default_environment() -> Path:
    return Path.home() / ".neuralpets"


def _command_at(location: Path) -> list[str] | None:
    """`location` is the program, a Python that has it, an environment or a checkout."""
    inside = (location / folder / _PROGRAM for folder in (".", _PROGRAMS, f".venv/{_PROGRAMS}"))
    program = next(filter(os.path.isfile, (location, *inside)), None)
    if program is None:
        return None
    return [str(program), "-m", "neuralpets"] if program.name.lower().startswith("python") else [str(program)]


def backend_command(configured: str = "") -> list[str]:
    """The command that starts the backend: the one at `configured`, else the first that is found."""
    configured = (configured or os.environ.get("NEURALPETS_BACKEND", "")).strip().strip("\"'")
    if configured:
        if command := _command_at(Path(os.path.expanduser(configured))):  # noqa: PTH111 - it never raises
            return command
        raise PetError(
            f"There is no backend at {configured}. In the add-on's preferences, choose the neuralpets "
            "program or its environment's folder, or clear the field."
        )
    locations = (
        _default_environment(),
        shutil.which(_PROGRAM),
        Path.home() / ".local",
        _ADDON.parent,
        sys.prefix,
    )
    for location in filter(None, locations):
        if command := _command_at(Path(str(location))):
            return command
    raise PetError("The backend is not installed. Copy the install command, and run it in a terminal.")


def install_command() -> str:
    """For a POSIX shell, or PowerShell on Windows. It uses Blender's own Python, so it needs no other."""
    source = _ADDON / BUNDLED_BACKEND if (_ADDON / BUNDLED_BACKEND).is_file() else _ADDON.parent
    python = _default_environment() / _PROGRAMS / f"python{_SUFFIX}"
    steps = (
        (sys.executable, "-m", "venv", str(_default_environment())),
        (str(python), "-m", "pip", "install", "--upgrade", str(source)),
    )
    if _WINDOWS:
        return "; ".join("& " + " ".join("'" + w.replace("'", "''") + "'" for w in step) for step in steps)
    return " && ".join(map(shlex.join, steps))
