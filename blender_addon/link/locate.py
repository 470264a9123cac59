"""Finds the backend, or gives the command that installs it."""

import os
import shlex
import shutil
import sys
from pathlib import Path

from neuralpets_core.errors import PetError
from neuralpets_core.install.home import Home
from neuralpets_core.install.programs import PROGRAMS, SUFFIX
from neuralpets_core.version import VERSION, require_same_version

_ADDON = Path(__file__).resolve().parents[1]
INSTALLER = _ADDON / "install_backend.py"
_PROGRAM = f"neuralpets{SUFFIX}"


def _command_at(location: Path) -> list[str] | None:
    """`location` is the program, a Python that has it, an environment or a checkout."""
    inside = (location / folder / _PROGRAM for folder in (".", PROGRAMS, f".venv/{PROGRAMS}"))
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
    home = Home()
    if home.program.exists() and (installed := home.installed()):
        require_same_version(VERSION, installed.version)
        if not Path(installed.base_python).exists():
            raise PetError("The Blender or Python that installed the backend is gone. Press Update Backend.")
    locations = (
        home.folder,
        shutil.which(_PROGRAM),
        Path.home() / ".local",
        _ADDON.parent,
        sys.prefix,
    )
    for location in filter(None, locations):
        if command := _command_at(Path(str(location))):
            return command
    raise PetError("The backend is not installed. Press Install Backend.")


def install_command() -> str:
    """For a POSIX shell, or PowerShell on Windows. It uses Blender's own Python, so it needs no other."""
    words = [sys.executable, "-I", str(INSTALLER)]
    if sys.platform == "win32":
        return "& " + " ".join("'" + word.replace("'", "''") + "'" for word in words)
    return shlex.join(words)
