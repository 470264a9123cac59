"""Asking another program a short question."""

from __future__ import annotations

import os
import subprocess

PROGRAMS, SUFFIX = ("Scripts", ".exe") if os.name == "nt" else ("bin", "")  # of a virtual environment


def run_quietly(*command: str, seconds: float = 60) -> subprocess.CompletedProcess[str]:
    """With stderr in `stdout`. A program that is missing or hangs gets the exit code 1."""
    try:
        return subprocess.run(
            command,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            errors="replace",
            timeout=seconds,
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        return subprocess.CompletedProcess(command, 1, str(error))


def last_line_of(*command: str) -> str:
    """Empty if the program fails."""
    finished = run_quietly(*command)
    return "" if finished.returncode else finished.stdout.strip().rpartition("\n")[2]
