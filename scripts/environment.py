"""Makes `.venv` and keeps it in step with pyproject.toml. Old Pythons must get far enough to say so."""

from __future__ import annotations

import hashlib
import json
import os
import signal
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from interpreters import BPY_PYTHONS, choose_python, python_version
from system_libraries import provide_bpy_libraries

ROOT = Path(__file__).resolve().parents[1]
TESTED_TORCH = "torch==2.13.0"
WITHOUT_BPY = (
    "Blender's Python module (bpy) is not installed: it is made for Python 3.11 and 3.13 on the common "
    "platforms. Add `--blender PATH` (Blender 4.2 or later) to your commands, or install one of those "
    "Pythons, delete {venv} and run this again."
)


class Environment:
    """The virtual environment of the checkout at `root`."""

    def __init__(self, root: Path = ROOT, pins: Sequence[str] = (TESTED_TORCH,)) -> None:
        self.root = root
        self.folder = root / ".venv"
        self.programs = self.folder / ("Scripts" if os.name == "nt" else "bin")
        self.python = self.programs / ("python.exe" if os.name == "nt" else "python")
        self._pins = list(pins)
        self._record = self.folder / "installed.json"

    def prepare(self, *extras: str) -> None:
        """Install the project with Blender and `extras`, unless that was done for today's pyproject.toml."""
        with self.locked():
            installed = self._installed_extras()
            if installed is None or not installed.issuperset(extras):
                self._create()
                wanted = sorted({*extras, *(installed or ())})
                self._install(wanted)
                self._record.write_text(json.dumps({"project": self._fingerprint(), "extras": wanted}))
            self._check_bpy()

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

    def _fingerprint(self) -> str:
        """The folder counts too, since an editable install does not survive a move."""
        recipe = (self.root / "pyproject.toml").read_bytes() + ascii((str(self.root), self._pins)).encode()
        return hashlib.sha256(recipe).hexdigest()

    def _installed_extras(self) -> set[str] | None:
        try:
            record = json.loads(self._record.read_text())
            current = record["project"] == self._fingerprint() and self.python.exists()
            return set(record["extras"]) if current else None
        except (OSError, ValueError, KeyError):
            return None

    def _create(self) -> None:
        if self.has("pip"):
            return
        python = choose_python()
        print(f"Making {self.folder} with {python}", file=sys.stderr, flush=True)
        if self.python.is_symlink():  # left by a Python that has since been removed, or by a stopped run
            for link in self.programs.glob("python*"):
                link.unlink()
        if subprocess.call([python, "-m", "venv", str(self.folder)], stdout=sys.stderr):
            sys.exit(
                f"{python} cannot make a virtual environment. On Debian or Ubuntu, install python3-venv."
            )

    def _install(self, extras: list[str]) -> None:
        version = python_version(str(self.python))
        # A platform with no bpy wheel still gets all the rest.
        for attempt in ([*extras, "blender"], extras) if version in BPY_PYTHONS else (extras,):
            project = f".[{','.join(attempt)}]" if attempt else "."
            if self.pip_install(*self._pins, "--editable", project):
                return
        sys.exit("The installation failed, for the reason pip gives above. Mend that and run this again.")

    def _check_bpy(self) -> None:
        """Importing bpy takes seconds, so a success is remembered."""
        loads = self.folder / "bpy-loads"
        if loads.exists():
            return
        if not self.has("bpy"):
            print(WITHOUT_BPY.format(venv=self.folder), file=sys.stderr, flush=True)
        elif provide_bpy_libraries(self.python):
            loads.touch()
