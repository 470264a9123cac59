"""Makes `.venv` and keeps it in step with pyproject.toml. Old Pythons must get far enough to say so."""

# ruff: noqa: E402
from __future__ import annotations

import hashlib
import json
import os
import shutil
import signal
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from system_libraries import provide_bpy_libraries

ROOT = Path(__file__).resolve().parents[1]
sys.path.append(str(ROOT / "backend"))  # for the core's installer, before anything is installed

from neuralpets_core.errors import PetError
from neuralpets_core.install.pip_options import torch_options
from neuralpets_core.install.plan import BUILD_VARIABLE, Plan, choose_plan, require_short_path, this_machine
from neuralpets_core.install.programs import PROGRAMS, SUFFIX
from neuralpets_core.install.pythons import (
    BACKEND_PYTHONS,
    BPY_PYTHONS,
    download_python,
    find_python,
    python_version,
)

WITHOUT_BPY = (
    "Blender's Python module (bpy) is not installed: it is made for Python 3.11 and 3.13 on the common "
    "platforms. Add `--blender PATH` (Blender 4.2 or later) to your commands, or install one of those "
    "Pythons, delete {venv} and run this again."
)
NO_PYTHON = (
    "Neural Pets needs Python 3.11 or 3.13, for which Blender's module is made. None was found, and uv could "
    "not download one. Install one (python.org, pyenv or uv; on Debian or Ubuntu also python3-venv), and run "
    "this again. Python 3.12 works too if you add `--blender PATH`."
)


def _say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)  # stdout is for results


def _has_own_blender() -> bool:
    is_passed = any(word.partition("=")[0] == "--blender" for word in sys.argv)
    return is_passed or bool(os.environ.get("NEURALPETS_BLENDER") or shutil.which("blender"))


def choose_python(downloads: Path, current: str = sys.executable) -> str:
    """One with a bpy wheel, downloaded if need be. If the user has a Blender, any that runs the backend."""
    python = find_python(BPY_PYTHONS, current)
    if not python and _has_own_blender():
        python = find_python(BACKEND_PYTHONS, current)
    if not python:
        _say("Downloading Python 3.11 with uv, since Blender's module is not made for this Python")
        python = download_python(downloads, current)
    if not python:
        raise PetError(NO_PYTHON)
    return python


class Environment:
    """The virtual environment of the checkout at `root`."""

    def __init__(self, root: Path = ROOT) -> None:
        self.root = root
        self.folder = root / ".venv"
        self.programs = self.folder / PROGRAMS
        self.python = self.programs / f"python{SUFFIX}"
        self._record = self.folder / "installed.json"

    def prepare(self, *extras: str) -> None:
        """Install the project with Blender and `extras`, unless it is so for this pyproject.toml and card."""
        try:
            plan = self._plan()
            with self.locked():
                installed = self._installed_extras(plan)
                if installed is None or not installed.issuperset(extras):
                    self._create(plan)
                    wanted = sorted({*extras, *(installed or ())})
                    self._install(plan, wanted)
                    record = {"project": self._fingerprint(plan), "extras": wanted, "build": plan.build}
                    self._record.write_text(json.dumps(record))
                self._check_bpy()
        except PetError as error:
            sys.exit(str(error))

    def run(self, *arguments: str, cwd: Path | None = None) -> int:
        """Run the environment's Python as if the environment were active, and return its exit code."""
        path = os.pathsep.join((str(self.programs), os.environ.get("PATH", os.defpath)))
        variables = {**os.environ, "PATH": path, "VIRTUAL_ENV": str(self.folder)}
        command = [str(self.python), *arguments]
        if os.name != "nt":  # become the program, so that a kill reaches it
            os.chdir(cwd or ".")
            os.execve(self.python, command, variables)
        child = subprocess.Popen(command, cwd=cwd, env=variables)
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # the child gets Ctrl-C too, and may save its work first
        return child.wait()

    def pip_install(self, *arguments: str) -> bool:
        command = [str(self.python), "-m", "pip", "install", "--disable-pip-version-check", *arguments]
        return subprocess.call(command, cwd=self.root, stdout=sys.stderr) == 0  # stdout is for results

    def has(self, module: str) -> bool:
        found = f"import importlib.util, sys; sys.exit(not importlib.util.find_spec({module!r}))"
        return self.python.exists() and subprocess.call([str(self.python), "-I", "-c", found]) == 0

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keep two terminals from installing at once, where there is flock: it dies with its holder."""
        try:
            self.folder.mkdir(exist_ok=True)
            lock = (self.folder / "install.lock").open("w")
        except OSError as error:
            sys.exit(f"Cannot write {self.folder}: {error.strerror}. Move the project to a writable folder.")
        with lock:
            if sys.platform != "win32":
                import fcntl

                fcntl.flock(lock, fcntl.LOCK_EX)
            yield

    def _read_record(self) -> dict[str, Any]:
        try:
            return dict(json.loads(self._record.read_text()))
        except (OSError, ValueError, TypeError):
            return {}

    def _plan(self) -> Plan:
        """A CUDA build stays if no card answers, as on a farm's shared disk or during a driver's update."""
        plan, installed = choose_plan(this_machine()), self._read_record().get("build")
        if plan.build == "cpu" and installed in ("cu126", "cu130") and not os.environ.get(BUILD_VARIABLE):
            return Plan(plan.system, installed)
        return plan

    def _fingerprint(self, plan: Plan) -> str:
        """The folder counts too, since an editable install does not survive a move."""
        recipe = (self.root / "pyproject.toml").read_bytes() + ascii((str(self.root), plan.torch)).encode()
        return hashlib.sha256(recipe).hexdigest()

    def _installed_extras(self, plan: Plan) -> set[str] | None:
        record = self._read_record()
        is_current = record.get("project") == self._fingerprint(plan) and self.python.exists()
        return set(record.get("extras", ())) if is_current else None

    def _create(self, plan: Plan) -> None:
        require_short_path(plan, str(self.folder), "Move the project to a shorter path.")
        if self.has("pip") and python_version(str(self.python)) in BACKEND_PYTHONS:
            return
        python = choose_python(self.folder / "python")
        _say(f"Making {self.folder} with {python}")
        if self.python.is_symlink():  # left by a Python that has since been removed, or by a stopped run
            for link in self.programs.glob("python*"):
                link.unlink()
        if subprocess.call([python, "-m", "venv", str(self.folder)], stdout=sys.stderr):
            raise PetError(f"{python} cannot make a virtual environment, for the reason above.")

    def _install(self, plan: Plan, extras: list[str]) -> None:
        _say(f"Installing Neural Pets with {plan}. {plan.warning}".strip())
        torch, warning = torch_options(str(self.python), plan)
        if warning:
            _say(warning)
        extras = [*extras, *plan.extras]
        has_bpy_wheel = python_version(str(self.python)) in BPY_PYTHONS
        # A platform with no bpy wheel still gets all the rest.
        for attempt in ([*extras, "blender"], extras) if has_bpy_wheel else (extras,):
            project = f".[{','.join(attempt)}]" if attempt else "."
            if self.pip_install("--prefer-binary", *torch, "--editable", project):
                return
        raise PetError(
            "The installation failed, for the reason pip gives above. Mend that and run this again."
        )

    def _check_bpy(self) -> None:
        """Importing bpy takes seconds, so a success is remembered."""
        loads = self.folder / "bpy-loads"
        if loads.exists():
            return
        if not self.has("bpy"):
            _say(WITHOUT_BPY.format(venv=self.folder))
        elif provide_bpy_libraries(self.python):
            loads.touch()
