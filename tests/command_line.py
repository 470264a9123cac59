"""Runs the real command in a process of its own."""

import subprocess
import sys

TINY_CAPTURE = ("--views", 32, "--held-out-views", 2, "--size", 64, "--samples", 8, "--held-out-samples", 64)


def command(*arguments):
    return [sys.executable, "-m", "neuralpets", *map(str, arguments)]


def neuralpets(*arguments, **options):
    result = subprocess.run(command(*arguments), capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stderr
    return result


def refusal(*arguments, **options):
    """The one message with which the command fails."""
    result = subprocess.run(
        command(*arguments, "--progress", "none"), capture_output=True, text=True, **options
    )
    assert result.returncode == 1 and not result.stdout and len(result.stderr.splitlines()) == 1, (
        result.stderr
    )
    return result.stderr
