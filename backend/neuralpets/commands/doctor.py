"""`neuralpets doctor`."""

import argparse
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path
from typing import Any

from neuralpets_core.errors import PetError
from neuralpets_core.formats.files import require_writable
from neuralpets_core.progress import Progress, Report

from ..pipeline.doctor import diagnose, write_report
from . import Subparsers, add_command, add_device_option, print_result


def add_parser(subparsers: Subparsers) -> None:
    parser = add_command(subparsers, "doctor", "check the set-up, and say what to install", run)
    parser.add_argument("--blender", type=Path, metavar="PATH", help="check this Blender, not the bpy module")
    parser.add_argument(
        "--report",
        type=Path,
        nargs="?",
        const=Path("neuralpets-report.json"),
        metavar="FILE",
        help="check and time every kernel, and write a file to attach to a bug report",
    )
    add_device_option(parser)


def run(arguments: argparse.Namespace, report: Report) -> None:
    if arguments.report:
        require_writable(arguments.report.parent)
    findings = diagnose(arguments.blender, arguments.device)
    failed = [name for name, finding in findings.items() if finding.required and not finding.ok]
    wanted = ("cuda", "cpu") if arguments.device == "auto" else (arguments.device,)
    device = next((name for name in wanted if name in findings and findings[name].ok), None)
    lines = [
        f"{'ok' if finding.ok else 'FAILED' if finding.required else 'absent':7}{name:9}{finding.detail}"
        for name, finding in findings.items()
    ]
    checks = {name: asdict(finding) for name, finding in findings.items()}
    problem = findings[failed[0]].detail if failed else ""
    figures: dict[str, Any] = {"version": version("neuralpets"), "device": device, "checks": checks}
    if device:
        from ..kernels.device import choose_device

        choice = choose_device(device if failed else arguments.device)
        if choice.warning:
            report(Progress("Checking", warning=choice.warning))
        if arguments.report:
            from ..diagnostics.report import kernel_report

            figures["kernels"] = kernels = kernel_report(choice.kernels, report)
            lines += _kernel_lines(kernels)
            if wrong := [name for name, check in kernels["checks"].items() if not check["ok"]]:
                problem = (
                    f"Kernels give wrong results ({', '.join(wrong)}). Send the report with a bug report."
                )
    figures["ok"] = not problem
    lines.append(f"Device: {device or 'none'}")
    if arguments.report:
        write_report(arguments.report, figures)
        lines.append(f"Report: {arguments.report}")
    print_result(arguments, figures, "\n".join(lines))
    if problem:
        raise PetError(f"Not ready. {problem}")


def _kernel_lines(kernels: dict[str, Any]) -> list[str]:
    lines = [
        f"{'ok' if check['ok'] else 'FAILED':7}kernels  {name}" for name, check in kernels["checks"].items()
    ]
    lines += [f"{'absent':7}kernels  a check of {name}" for name in kernels["unchecked"]]
    timings = kernels["timings"].items()
    return lines + [
        f"{'':7}{name:28}{each['ms']:10.3f} ms for {each['items']:,} items" for name, each in timings
    ]
