"""Calls add-on functions in a child Blender: the `bpy` module, or the user's own executable."""

import importlib.util
import json
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import neuralpets_core
from neuralpets_core.devices import CYCLES_DEVICE_VARIABLE, CYCLES_LABEL, announce_device
from neuralpets_core.errors import PetError, ResumeMismatch
from neuralpets_core.progress import Progress, Report, ignore_progress
from neuralpets_core.protocol.blender_calls import REPLY_MARK, BlenderCall
from neuralpets_core.protocol.codec import Codec

P = ParamSpec("P")
R = TypeVar("R")
_cycles_on_cpu = ContextVar("Cycles on the processor", default=False)


class BlenderCrashed(PetError):
    def __init__(self, message: str, on_gpu: bool) -> None:
        super().__init__(message)
        self.on_gpu = on_gpu  # whether Cycles was rendering on a GPU


@contextmanager
def cycles_device(device: str) -> Iterator[None]:
    """With "cpu", the children that start within the block render on the processor."""
    token = _cycles_on_cpu.set(_cycles_on_cpu.get() or device == "cpu")
    try:
        yield
    finally:
        _cycles_on_cpu.reset(token)


def _child_script() -> list[str]:
    """The add-on's script and its arguments. The add-on is only located here: Blender imports it."""
    addon = importlib.util.find_spec("neuralpets_addon")
    if not (addon and addon.origin):
        raise PetError("The backend's copy of the add-on is missing. Install Neural Pets again.")
    return [str(Path(addon.origin).with_name("child.py")), "--", str(Path(neuralpets_core.__file__).parent)]


def blender_command(executable: Path | None = None) -> list[str]:
    """Starts a child with `executable`, else NEURALPETS_BLENDER, the `bpy` module or `blender`."""
    if executable is None and (configured := os.environ.get("NEURALPETS_BLENDER")):
        executable = Path(configured)
    if executable is None and importlib.util.find_spec("bpy"):
        return [sys.executable, "-P", *_child_script()]
    program = shutil.which(executable or "blender")
    if program:
        return [
            program,
            "--background",
            "--factory-startup",
            "--disable-autoexec",
            "--python",
            *_child_script(),
        ]
    if executable:
        raise PetError(f"{executable} is not a program. Give --blender the path of Blender's executable.")
    raise PetError(
        "Blender was not found. Pass --blender PATH (Blender 4.2 or later), or run `pip install bpy` "
        "under Python 3.11 or 3.13, the versions it is made for."
    )


class ChildBlender:
    """One Blender process, which keeps its open file between calls. Use it in a `with` block."""

    def __init__(self, executable: Path | None = None, report: Report = ignore_progress) -> None:
        command = blender_command(executable)
        self._report = report
        self._scratch = tempfile.TemporaryDirectory(prefix="neuralpets-", ignore_cleanup_errors=True)
        self.scratch = Path(self._scratch.name)  # deleted after the block
        self._log = self.scratch / "blender.log"
        self._renders_on_gpu = False
        variables = os.environ | dict.fromkeys(("TMPDIR", "TEMP", "TMP"), str(self.scratch))
        variables |= {CYCLES_DEVICE_VARIABLE: "cpu"} if _cycles_on_cpu.get() else {}
        with self._log.open("wb") as log:
            self._process = subprocess.Popen(
                command,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                env=variables,
            )

    def __enter__(self) -> "ChildBlender":
        return self

    def __exit__(self, *error: object) -> None:
        self._process.kill()
        self._process.communicate()
        self._scratch.cleanup()

    def call(self, function: BlenderCall[P, R], /, *args: P.args, **kwargs: P.kwargs) -> R:
        """Run one of `blender_calls` in the child. Its progress goes to this object's `report`."""
        return self.submit(function, *args, **kwargs)()

    def submit(self, function: BlenderCall[P, R], /, *args: P.args, **kwargs: P.kwargs) -> Callable[[], R]:
        """Start a call, and return the function that waits for its result. Call that before the next."""
        codec = Codec(self.scratch)
        arguments = {
            name: codec.encode(value, function.parameter_types[name])
            for name, value in function.signature.bind(*args, **kwargs).arguments.items()
        }
        self._send({"call": function.name, "arguments": arguments, "scratch": str(self.scratch)})
        return lambda: codec.decode(self._receive_result(function.name), function.result_type)

    def _send(self, request: dict[str, Any]) -> None:
        assert self._process.stdin
        unsent = json.dumps(request).encode() + b"\n"
        with suppress(OSError):  # `_receive_result` reports a dead child
            while unsent:
                unsent = unsent[os.write(self._process.stdin.fileno(), unsent) :]

    def _receive_result(self, name: str) -> Any:
        assert self._process.stdout
        for line in self._process.stdout:
            if not line.startswith(REPLY_MARK.encode()):
                continue
            reply = json.loads(line[len(REPLY_MARK) :])
            if device := reply.get("progress", {}).get("device"):
                self._renders_on_gpu = device != f"{CYCLES_LABEL}: CPU"
                announce_device(device)
            elif "progress" in reply:
                self._report(Progress(**reply["progress"]))
            elif "error" in reply:
                kind = ResumeMismatch if reply["kind"] == ResumeMismatch.__name__ else PetError
                raise kind(reply["error"])
            elif "fault" in reply:
                raise RuntimeError(f"{name} failed in Blender:\n{reply['fault']}")
            else:
                return reply["result"]
        log_tail = self._log.read_text(errors="replace").strip().splitlines()[-3:]
        raise BlenderCrashed(
            f"Blender stopped unexpectedly (exit code {self._process.wait()}). A damaged file or too little "
            f"memory can cause this; `neuralpets doctor` checks the set-up. {' '.join(log_tail)}".strip(),
            self._renders_on_gpu,
        )
