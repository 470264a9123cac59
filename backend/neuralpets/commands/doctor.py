"""`neuralpets doctor`."""

import argparse
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path

from neuralpets_core.errors import PetError
from neuralpets_core.progress import Report

from ..pipeline.doctor import diagnose
from . import Subparsers, add_command, add_device_option, print_result


def add_parser(subparsers: Subparsers) -> None:
    parser = add_command(subparsers, "doctor", "check the set-up, and say what to install", run)
    parser.add_argument("--blender", type=Path, metavar="PATH", help="check this Blender, not the bpy module")
    add_device_option(parser)


def run(arguments: argparse.Namespace, report: Report) -> None:
    findings = diagnose(arguments.blender, arguments.device)
    failed = [name for name, finding in findings.items() if finding.required and not finding.ok]
    wanted = ("cuda", "cpu") if arguments.device == "auto" else (arguments.device,)
    device = next((name for name in wanted if name in findings and findings[name].ok), None)
    lines = [
        f"{'ok' if finding.ok else 'FAILED' if finding.required else 'absent':7}{name:9}{finding.detail}"
        for name, finding in findings.items()
    ]
    checks = {name: asdict(finding) for name, finding in findings.items()}
    figures = {"ok": not failed, "version": version("neuralpets"), "device": device, "checks": checks}
    print_result(arguments, figures, "\n".join([*lines, f"Device: {device or 'none'}"]))
    if failed:
        raise PetError(f"Not ready. {findings[failed[0]].detail}")
