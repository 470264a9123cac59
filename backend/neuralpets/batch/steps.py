"""The commands that make up a job. Each runs in a process of its own, so that a crash costs one animal."""

import subprocess
import sys
import time
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from neuralpets_core.capture.settings import CaptureSettings
from neuralpets_core.progress import Progress, Report, ignore_progress
from neuralpets_core.protocol.process import json_record, reported_error

from ..training.settings import TrainingSettings


@dataclass(frozen=True)
class StepResult:
    figures: dict[str, Any] = field(default_factory=dict)  # what the command printed
    error: str = ""
    warnings: tuple[str, ...] = ()
    seconds: float = 0.0


def option_arguments(settings: CaptureSettings | TrainingSettings) -> Iterator[str]:
    """Each value is joined to its option, so that no name can be taken for an option itself."""
    for setting in fields(settings):
        value = getattr(settings, setting.name)
        option = "--" + ("time" if setting.name == "seconds" else setting.name.replace("_", "-"))
        if value is True or value == ():
            yield option
        elif setting.name == "varied_lights":  # a preset turns it on
            yield "--no-varied-lights"
        elif isinstance(value, tuple):
            yield from (f"{option}={name}" for name in value)
        elif setting.name == "seconds":
            yield from [f"{option}={value:f}"] if value else []
        elif value is not None and value is not False:
            yield f"{option}={value}"


def run_step(
    arguments: Sequence[str],
    log: Path,
    report: Report = ignore_progress,
    environment: Mapping[str, str] | None = None,
) -> StepResult:
    """Run `neuralpets ARGUMENTS`. It saves its work and stops if this process dies or is interrupted."""
    name, *rest = arguments
    command = [sys.executable, "-P", "-m", "neuralpets", "serve", "--run", name, "--json", "--progress=json"]
    started, last_lines = time.monotonic(), deque[str](maxlen=200)
    warnings: dict[str, None] = {}  # each once, in order
    try:
        with subprocess.Popen(
            [*command, *rest],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            env=environment,
        ) as process:
            assert process.stdin and process.stdout
            figures: dict[str, Any] = {}
            try:
                for line in process.stdout:
                    record = json_record(line)
                    if record is None:
                        last_lines.append(line.decode(errors="replace").rstrip())
                    elif "stage" in record:
                        record.pop("seconds_left", None)
                        warnings[record["warning"]] = None
                        report(Progress(**record))
                    else:
                        figures = record
            except BaseException:
                process.communicate()  # closes its stdin, which tells it to stop
                raise
            code = process.wait()
        error = "" if code == 0 and figures else _error_message(code, list(last_lines), log)
    except OSError as failure:
        figures, error = {}, f"The conversion could not be run: {failure}."
    return StepResult(figures, error, tuple(filter(None, warnings)), time.monotonic() - started)


def _error_message(code: int, lines: list[str], log: Path) -> str:
    if (message := reported_error(lines)) is not None:
        return message
    log.parent.mkdir(parents=True, exist_ok=True)
    log.write_text("\n".join(lines), encoding="utf-8", errors="backslashreplace")
    return (
        f"The conversion crashed (exit code {code}), perhaps for lack of memory. Its last words are in {log}."
    )
