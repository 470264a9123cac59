"""Compiles the kernels for this processor on first use, and runs them on a pool of threads."""

import ctypes
import importlib.util
import os
import platform
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path

import torch

from neuralpets_core.errors import PetError
from neuralpets_core.formats.files import atomic_write, require_writable

from .source import Argument, cache_path, pack, program, signatures

_FLAGS = ("-std=c++17", "-O3", "-shared", "-fno-exceptions", "-fno-rtti", "-fno-math-errno")
_MORE_FLAGS = ("-ffp-contract=fast", "-fno-trapping-math", "-fno-strict-aliasing", "-w")
_SUFFIX = {"win32": ".dll", "darwin": ".dylib"}.get(sys.platform, ".so")
# Short, and all contention on a few counters: a second thread only slows them down.
_SERIAL = {"count_tiles", "fill_tiles"}

# The sources need no C++ library, and `zig c++` would spend a minute building one.
ZIG = (sys.executable, "-m", "ziglang", "cc")


def compilers() -> list[tuple[str, ...]]:
    """Commands to try in turn: the one in CXX, the system's, then the `ziglang` wheel."""
    found = [tuple(shlex.split(os.environ["CXX"], posix=os.name != "nt"))] if os.environ.get("CXX") else []
    if sys.platform != "win32":
        found += [(path,) for name in ("c++", "g++", "clang++") if (path := shutil.which(name))][:1]
    if importlib.util.find_spec("ziglang"):
        found.append(ZIG)
    return found


def processor() -> str:
    """Its name, and on Linux its features too: virtual machines of one name differ in them."""
    try:
        text = Path("/proc/cpuinfo").read_text()
    except OSError:
        return f"{platform.processor()} {platform.machine()}"
    lines = (re.search(rf"^(?:{key})\s*: (.*)", text, re.M) for key in ("model name", "flags|Features"))
    return "\n".join(line[1] for line in lines if line) or platform.machine()


def compile_library(text: str, output: Path, compiler: Sequence[str], flags: Sequence[str]) -> None:
    with tempfile.TemporaryDirectory() as folder:
        source, built = Path(folder) / "kernels.cpp", Path(folder) / f"kernels{output.suffix}"
        source.write_text(text, encoding="utf-8")
        command = [*compiler, *_FLAGS, *_MORE_FLAGS, *flags, str(source), "-o", str(built)]
        subprocess.run(command, check=True, capture_output=True, text=True, errors="replace")
        with atomic_write(output) as scratch:
            shutil.copy(built, scratch)


def _native_library() -> Path:
    text = program("cpu")
    native = "-mcpu=native" if platform.machine().lower() in ("arm64", "aarch64") else "-march=native"
    flags = shlex.split(os.environ.get("NEURALPETS_CPU_FLAGS", native)) + ["-fPIC"] * (os.name != "nt")
    path = cache_path(_SUFFIX, text, processor(), os.environ.get("CXX", ""), *_FLAGS, *_MORE_FLAGS, *flags)
    if path.exists():
        return path
    try:
        require_writable(path.parent)
    except PetError:  # a read-only home, as on render farms
        path = Path(tempfile.mkdtemp(prefix="neuralpets-")) / path.name
    failures = []
    for compiler in compilers():
        try:
            compile_library(text, path, compiler, flags)
            return path
        except (OSError, subprocess.CalledProcessError) as error:
            failures.append(f"{compiler[0]}: {getattr(error, 'stderr', error)}"[:1500])
    reason = "\n".join(failures) or "No C++ compiler was found."
    raise PetError(f"The CPU kernels could not be compiled. Run `pip install ziglang`. {reason}")


class CpuKernels:
    """Uses as many threads as torch does."""

    device = torch.device("cpu")

    def __init__(self, library: Path) -> None:
        self._library = ctypes.CDLL(str(library))
        self._pool = ThreadPoolExecutor(os.cpu_count(), thread_name_prefix="neuralpets-kernel")
        numbers = {torch.float32: ctypes.c_float, torch.int32: ctypes.c_int}
        for name, parameters in signatures().items():
            types = [ctypes.c_void_p if p.pointer else numbers[p.dtype] for p in parameters]
            function = getattr(self._library, name)
            function.argtypes, function.restype = [ctypes.c_int, ctypes.c_void_p, *types], None

    def launch(self, name: str, count: int, **arguments: Argument) -> None:
        function = getattr(self._library, name)
        values = [count, ctypes.byref(ctypes.c_int(0)), *pack(name, self.device, arguments)]
        helpers = 0 if name in _SERIAL else min(torch.get_num_threads() - 1, count // 256)
        running = [self._pool.submit(function, *values) for _ in range(helpers)]
        try:
            function(*values)
        finally:  # even on Ctrl-C, since the helpers still write to the tensors
            for helper in running:
                if not helper.cancel():
                    helper.result()

    def synchronize(self) -> None:
        """Nothing to wait for: a launch returns when its work is done."""


@cache
def cpu_kernels() -> CpuKernels:
    path = _native_library()
    try:
        return CpuKernels(path)
    except OSError as error:
        raise PetError(f"The compiled kernels do not load ({error}). Delete {path} and try again.") from error
