"""`neuralpets serve`, which the add-on starts."""

import argparse

from neuralpets_core.progress import Report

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
    if arguments.memory is not None:
        from ..serve.server import serve

        serve(arguments.memory, arguments.device)
    else:
        from ..cli import main
        from ..serve.watchdog import stop_when_stdin_closes

        stop_when_stdin_closes()
        raise SystemExit(main(arguments.command))
