"""`neuralpets serve`, which the add-on starts."""

import argparse
import json
import os
import sys

from neuralpets_core.progress import Report
from neuralpets_core.version import ADDON_VERSION_VARIABLE, VERSION, require_same_version

from . import Subparsers, add_command, add_device_option


def add_parser(subparsers: Subparsers) -> None:
    parser = add_command(subparsers, "serve", "work for the Blender add-on, which starts this itself", run)
    add_device_option(parser)
    work = parser.add_mutually_exclusive_group(required=True)
    work.add_argument("--memory", metavar="HANDLE", help="draw live frames into this shared memory")
    work.add_argument(
        "--run", nargs=argparse.REMAINDER, dest="command", help="run a command, and stop it if stdin closes"
    )


def run(arguments: argparse.Namespace, report: Report) -> None:
    if addon_version := os.environ.pop(ADDON_VERSION_VARIABLE, None):
        require_same_version(addon_version, VERSION)
        if arguments.progress == "json":
            print(json.dumps({"backend_version": VERSION}), file=sys.stderr, flush=True)
    if arguments.memory is not None:
        from ..serve.server import serve

        serve(arguments.memory, arguments.device)
    else:
        from ..cli import main
        from ..serve.watchdog import stop_when_stdin_closes

        stop_when_stdin_closes()
        raise SystemExit(main(arguments.command))
