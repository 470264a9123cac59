"""Installs, updates and removes the backend in its private folder, for the add-on and a terminal."""

import argparse
import json
import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import asdict
from pathlib import Path

from ..errors import PetError
from ..progress import Progress, Report
from ..version import VERSION
from .home import HOME_VARIABLE, Home, Installed
from .pip_options import pip_failure, torch_options
from .pip_progress import pip_progress
from .plan import Plan, choose_plan, require_short_path, this_machine
from .programs import PROGRAMS, SUFFIX
from .pythons import BACKEND_PYTHONS, download_python, find_python

_SECONDS_BETWEEN_POLLS = 0.3
_PIP = "pip>=25.1"  # it prints its progress as plain lines, and resumes a broken download
_TRIAL = (
    "import json, neuralpets.api; from neuralpets.kernels.device import choose_device; "
    "choice = choose_device(); print(json.dumps({'device': choice.name, 'warning': choice.warning}))"
)
# They would make pip install elsewhere, or Python load Blender's packages.
_UNWANTED_VARIABLES = ("PYTHONHOME", "PYTHONPATH", "PIP_TARGET", "PIP_PREFIX", "PIP_ROOT", "PIP_QUIET")


class Installation:
    def __init__(self, home: Home, plan: Plan, report: Report, cancelled: threading.Event) -> None:
        self._home, self._plan, self._report, self._cancelled = home, plan, report, cancelled

    def run(self, source: Path) -> dict[str, str]:
        """`source` is the project's folder or zip. Returns the device that the new backend uses."""
        home = self._home
        with home.locked():
            environment = home.new_environment()
            require_short_path(self._plan, str(environment), f"Set {HOME_VARIABLE} to a shorter path.")
            home.delete_unused_environments()
            self._require_space()
            home.log.write_bytes(b"")
            try:
                base_python = self._base_python()
                python = self._fill(environment, base_python, source)
                result = self._try(python)
                home.make_current(Installed(VERSION, environment.name, base_python, self._plan.build))
            finally:
                home.delete_unused_environments()
        return result

    def _require_space(self) -> None:
        kept = sum(path.stat().st_size for path in self._home.downloads.rglob("*") if path.is_file())
        free = (shutil.disk_usage(self._home.folder).free + kept) / 1e6
        if free < self._plan.disk_megabytes:
            raise PetError(
                f"The backend needs {self._plan.disk_megabytes / 1e3:.1f} GB in {self._home.folder}, which "
                f"has {free / 1e3:.1f} GB free. Free some space, or set {HOME_VARIABLE} to another disk."
            )

    def _base_python(self) -> str:
        self._report(Progress("Finding Python"))
        if python := find_python(BACKEND_PYTHONS) or download_python(self._home.pythons):
            return python
        raise PetError(
            "This Blender's Python cannot run the backend, and no other could be found or downloaded. Use a "
            "Blender from blender.org, or install Python 3.11, 3.12 or 3.13. On Debian or Ubuntu, install "
            "python3-venv."
        )

    def _fill(self, environment: Path, base_python: str, source: Path) -> str:
        plan, python = self._plan, str(environment / PROGRAMS / f"python{SUFFIX}")
        self._run([base_python, "-m", "venv", str(environment)], lambda _: Progress("Making the environment"))
        self._report(Progress("Looking for packages"))
        torch, warning = torch_options(python, plan)
        if warning:
            self._report(Progress("Looking for packages", warning=warning))
        pip = [
            python,
            "-m",
            "pip",
            "install",
            "--only-binary=:all:",
            "--no-compile",
            "--no-input",
            "--no-user",
        ]
        pip += ["--disable-pip-version-check", f"--cache-dir={self._home.downloads}"]
        self._run([*pip, _PIP], lambda _: Progress("Looking for packages"))
        project = f"{source}[{','.join(plan.extras)}]" if plan.extras else str(source)
        self._run(
            [*pip, "--progress-bar=raw", *torch, project],
            lambda printed: pip_progress(printed, plan.download_megabytes, environment),
        )
        return python

    def _try(self, python: str) -> dict[str, str]:
        """It also compiles the kernels, so that the first frame need not wait for that."""
        printed = self._run(
            [python, "-I", "-c", _TRIAL],
            lambda _: Progress("Testing the backend"),
            lambda printed: "The new backend does not work ({}).".format(printed.strip().rpartition("\n")[2]),
        )
        return json.loads(next(line for line in reversed(printed.splitlines()) if line.startswith("{")))

    def _run(
        self,
        command: Sequence[str],
        progress: Callable[[str], Progress],
        failure: Callable[[str], str] = pip_failure,
    ) -> str:
        """Returns what the command printed. `progress` and `failure` are given that text."""
        variables = {name: value for name, value in os.environ.items() if name not in _UNWANTED_VARIABLES}
        variables |= {"PYTHONUNBUFFERED": "1", "PYTHONUTF8": "1"}
        with (
            self._home.log.open("ab") as log,
            self._home.log.open(encoding="utf-8", errors="replace") as reader,
        ):
            printed = reader.read()[:0]
            process = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env=variables,
                cwd=self._home.folder,
            )
            try:
                while process.poll() is None:
                    printed += reader.read()
                    self._report(progress(printed))
                    if self._cancelled.wait(_SECONDS_BETWEEN_POLLS):
                        raise KeyboardInterrupt
            finally:
                process.kill()
                process.wait()
            printed += reader.read()
        if process.returncode:
            raise PetError(f"{failure(printed)} The details are in {self._home.log}.")
        return printed


class _Printer:
    """Progress on stderr: JSON lines for the add-on, or a line now and then for a person."""

    def __init__(self, as_json: bool) -> None:
        self._as_json, self._last, self._printed_at = as_json, Progress(""), 0.0

    def __call__(self, progress: Progress) -> None:
        is_due = progress != self._last and (self._as_json or time.monotonic() - self._printed_at > 5)
        if is_due or progress.warning or progress.stage != self._last.stage:
            self._last, self._printed_at = progress, time.monotonic()
            text = progress.warning or progress.stage + f"  {progress.done}/{progress.total}" * bool(
                progress.total
            )
            print(json.dumps(asdict(progress)) if self._as_json else text, file=sys.stderr, flush=True)


def _cancel_when_stdin_closes(cancelled: threading.Event) -> None:
    """The add-on cancels by closing the pipe, and Blender's end closes it too."""
    pipe = os.dup(0)
    with Path(os.devnull).open("rb") as null:
        os.dup2(null.fileno(), 0)  # on Windows, a pending read of stdin blocks the loading of libraries

    def watch() -> None:
        while os.read(pipe, 4096):
            pass
        cancelled.set()

    threading.Thread(target=watch, daemon=True).start()


def main(source: Path, argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description="Install or update the Neural Pets backend.")
    parser.add_argument("--remove", action="store_true", help="delete the backend and its downloads")
    parser.add_argument("--json", action="store_true", help="report as JSON, and stop when stdin closes")
    arguments, home, cancelled = parser.parse_args(argv), Home(), threading.Event()
    report = _Printer(arguments.json)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if arguments.json:
        _cancel_when_stdin_closes(cancelled)
    try:
        if arguments.remove:
            report(Progress("Removing"))
            home.remove()
            result = {"summary": "The backend is removed."}
        else:
            plan = choose_plan(this_machine())
            report(Progress(f"Installing {plan}"))
            result = Installation(home, plan, report, cancelled).run(source)
            if result["warning"]:
                report(Progress("Testing the backend", warning=result["warning"]))
            result["summary"] = f"Backend {VERSION} is installed, and works on: {result['device']}"
    except (PetError, OSError) as error:
        print(f"neuralpets: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("neuralpets: stopped. Finished downloads are kept for the next try.", file=sys.stderr)
        return 130
    print(json.dumps(result) if arguments.json else result["summary"])
    return 0
