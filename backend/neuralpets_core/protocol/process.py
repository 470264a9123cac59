"""Starting the backend, reading its pipe without blocking, and saying why it ended."""

import json
import os
import select
import signal
import subprocess
import sys
import time
from collections.abc import Sequence
from typing import Any

from ..errors import PetError
from ..version import ADDON_VERSION_VARIABLE, VERSION

_BLENDER_VARIABLES = ("PYTHONHOME", "PYTHONPATH")  # they would make the backend load Blender's libraries
_ERROR_PREFIX = "neuralpets: "
OTHER_RELEASE = "The backend is of another release than the add-on. Press Update Backend in the preferences."


def start(command: Sequence[str], **options: Any) -> "subprocess.Popen[bytes]":
    """Its stdin is a pipe that only this process holds, so the backend notices when Blender is gone."""
    variables = {name: value for name, value in os.environ.items() if name not in _BLENDER_VARIABLES}
    variables |= {"PYTHONIOENCODING": "utf-8", "PYTHONSAFEPATH": "1", ADDON_VERSION_VARIABLE: VERSION}
    if sys.platform == "win32":
        options["creationflags"] = subprocess.CREATE_NO_WINDOW
    try:
        return subprocess.Popen(command, stdin=subprocess.PIPE, bufsize=0, env=variables, **options)
    except (OSError, ValueError) as error:
        raise PetError(
            f"The backend at {command[0]} does not start ({getattr(error, 'strerror', error)}). Choose the "
            "neuralpets program in the add-on's preferences, or install it again."
        ) from error


def read_available(descriptor: int, seconds: float) -> bytes | None:
    """What the pipe holds within `seconds`: None for nothing yet, and no bytes once it is closed."""
    if sys.platform == "win32":
        import _winapi
        import msvcrt

        deadline = time.perf_counter() + seconds
        try:
            while not _winapi.PeekNamedPipe(msvcrt.get_osfhandle(descriptor))[0]:
                if time.perf_counter() >= deadline:
                    return None
                time.sleep(0.0005)
        except OSError:
            return b""
    elif not select.select([descriptor], [], [], seconds)[0]:
        return None
    return os.read(descriptor, 1 << 16)


def json_record(line: bytes) -> dict[str, Any] | None:
    """A line of progress or a result; None for anything else that the backend prints."""
    try:
        return json.loads(line) if line.startswith(b"{") else None
    except ValueError:
        return None


def json_records(text: bytes) -> list[dict[str, Any]]:
    return [record for record in map(json_record, text.splitlines()) if record is not None]


def reported_error(lines: Sequence[str]) -> str | None:
    """The backend's own error message, if it printed one."""
    for index, line in enumerate(lines):
        if line.startswith(_ERROR_PREFIX):
            return " ".join(lines[index:]).removeprefix(_ERROR_PREFIX)
    return None


def exit_reason(code: int, log: str) -> str:
    """The cause and the remedy, from the exit code and what the backend wrote to stderr."""
    lines = [line.strip() for line in log.splitlines() if line.strip() and not line.startswith("{")]
    if code < 0:
        name = signal.strsignal(-code) or f"signal {-code}"
        return f"The backend was ended by the system ({name}). If it happens again, free some memory."
    if any("invalid choice" in line or "unrecognized arguments" in line for line in lines[-2:]):
        return OTHER_RELEASE
    if (message := reported_error(lines)) is not None:
        return message
    cause = lines[-1] if lines else f"exit code {code}"
    return f"The backend failed ({cause}). Test it in the add-on's preferences, or install it again."
