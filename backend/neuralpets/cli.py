"""The `neuralpets` command. Each module of `commands` with an `add_parser` adds its own sub-command."""

import argparse
import importlib
import io
import os
import pkgutil
import signal
import sys
from collections.abc import Sequence
from importlib.metadata import version

from neuralpets_core.devices import announce_device, reporting_devices
from neuralpets_core.errors import PetError

from . import commands
from .blender.process import cycles_device
from .commands.console import progress_display

_PROCESSOR_ONLY = ("animate", "fit", "groom", "mocap", "motion")


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="neuralpets", description="Turn a rigged furry animal into a neural pet with the Cycles look."
    )
    parser.add_argument("--version", action="version", version=version("neuralpets"))
    subparsers = parser.add_subparsers(
        title="commands", metavar="COMMAND", dest="command_name", required=True
    )
    for found in pkgutil.iter_modules(commands.__path__):
        module = importlib.import_module(f"{commands.__name__}.{found.name}")
        if hasattr(module, "add_parser"):
            module.add_parser(subparsers)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    # Left spinning after each operation, torch's threads would take the cores from the kernels' own.
    os.environ.setdefault("GOMP_SPINCOUNT", "2000")
    os.environ.setdefault("KMP_BLOCKTIME", "0")
    arguments = build_parser().parse_args(argv)
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # a polite kill stops as Ctrl-C does
    try:
        with (
            progress_display(getattr(arguments, "progress", "auto")) as report,
            reporting_devices(report),
            cycles_device(getattr(arguments, "device", "auto")),
        ):
            if arguments.command_name in _PROCESSOR_ONLY:
                announce_device("Device: CPU, since this command does not use a GPU")
            arguments.run(arguments, report)
    except PetError as error:
        print(f"neuralpets: {error}", file=sys.stderr)
        return 1
    except OSError as error:
        if error.filename is None:
            raise
        print(f"neuralpets: Cannot use {error.filename}: {error.strerror}. Check the path.", file=sys.stderr)
        return 1
    except KeyboardInterrupt as stop:
        print(f"neuralpets: stopped. {stop}".strip(), file=sys.stderr)
        return 130
    return 0
