"""CUDA source to a cubin through NVRTC, which needs neither a GPU nor the CUDA toolkit."""

import ctypes
import ctypes.util
import importlib.util
import os
import re
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import torch

from neuralpets_core.errors import PetError
from neuralpets_core.install.remedies import install_remedy


@dataclass(frozen=True)
class Compiled:
    cubin: bytes
    ptx: str
    log: str  # holds the assembler's report of registers and spills


def _installed_libraries() -> list[Path]:
    """In NVIDIA's wheels, in the toolkit, and in torch for Windows. That of torch's CUDA version is first."""
    wheels = importlib.util.find_spec("nvidia")
    folders = [Path(place) for place in (wheels and wheels.submodule_search_locations) or ()]
    folders += [Path(os.environ[name]) for name in ("CUDA_PATH", "CUDA_HOME") if name in os.environ]
    patterns = ("*/lib/libnvrtc.so.*", "lib64/libnvrtc.so.*", "**/nvrtc64_*_0.dll")
    found = [path for folder in folders for pattern in patterns for path in folder.glob(pattern)]
    found += Path(torch.__file__).with_name("lib").glob("nvrtc64_*_0.dll")
    return matching_first(found, torch.version.cuda)


def matching_first(libraries: list[Path], cuda_version: str | None) -> list[Path]:
    """A cubin of CUDA 13 does not load on a driver for CUDA 12, and NVRTC 13 has dropped the older cards."""
    major = (cuda_version or "13").partition(".")[0]
    return sorted(libraries, key=lambda path: not re.search(rf"(\.so\.|64_){major}", path.name))


@cache
def _library() -> ctypes.CDLL:
    try:
        for path in _installed_libraries():
            # NVRTC opens its built-ins by bare name, and a wheel's folder is on no search path.
            for builtins in path.parent.glob("*nvrtc-builtins*"):
                if ".alt." not in builtins.name and builtins.suffix != ".a":
                    ctypes.CDLL(str(builtins))
            return ctypes.CDLL(str(path))
        if system := ctypes.util.find_library("nvrtc"):
            return ctypes.CDLL(system)
    except OSError as error:
        raise PetError(f"NVRTC does not load ({error}). {install_remedy()}") from error
    raise PetError(f"NVRTC was not found. {install_remedy()}")


def version() -> str:
    major, minor = ctypes.c_int(), ctypes.c_int()
    _library().nvrtcVersion(ctypes.byref(major), ctypes.byref(minor))
    return f"{major.value}.{minor.value}"


def architectures() -> list[int]:
    """What it compiles for, oldest first: 75 is Turing."""
    count = ctypes.c_int()
    _library().nvrtcGetNumSupportedArchs(ctypes.byref(count))
    found = (ctypes.c_int * count.value)()
    _library().nvrtcGetSupportedArchs(found)
    return sorted(found)


def _output(handle: ctypes.c_void_p, kind: str) -> bytes:
    size = ctypes.c_size_t()
    getattr(_library(), f"nvrtcGet{kind}Size")(handle, ctypes.byref(size))
    buffer = ctypes.create_string_buffer(size.value)
    getattr(_library(), f"nvrtcGet{kind}")(handle, buffer)
    return buffer.raw


def compile_cuda(text: str, architecture: int) -> Compiled:
    options = [
        f"--gpu-architecture=sm_{architecture}",
        "--std=c++17",
        "-default-device",
        "--ptxas-options=-v",
    ]
    handle = ctypes.c_void_p()
    _library().nvrtcCreateProgram(ctypes.byref(handle), text.encode(), b"kernels.cu", 0, None, None)
    try:
        encoded = (ctypes.c_char_p * len(options))(*(option.encode() for option in options))
        failed = _library().nvrtcCompileProgram(handle, len(options), encoded)
        log = _output(handle, "ProgramLog").rstrip(b"\0").decode(errors="replace")
        if failed:
            raise PetError(f"NVRTC {version()} cannot compile for sm_{architecture}; use --device cpu. {log}")
        return Compiled(_output(handle, "CUBIN"), _output(handle, "PTX").rstrip(b"\0").decode(), log)
    finally:
        _library().nvrtcDestroyProgram(ctypes.byref(handle))
