"""Compiles the kernels for an NVIDIA GPU, and launches them on torch's tensors."""

import importlib
import re
import warnings
from contextlib import suppress
from functools import cache
from typing import Any

import torch

from neuralpets_core.errors import PetError
from neuralpets_core.formats.files import atomic_write
from neuralpets_core.install.cards import find_cards
from neuralpets_core.install.remedies import install_remedy, why_unused

from . import nvrtc
from .cuda_launchers import BindingsLauncher, Launcher, PyCudaLauncher
from .layout import TILE
from .source import Argument, Parameter, cache_path, pack, program, signatures

_BLOCK = TILE * TILE


def _cubin(architecture: int) -> bytes:
    text = program("cuda")
    path = cache_path(".cubin", text, nvrtc.version(), str(architecture))
    if path.exists():
        return path.read_bytes()
    cubin = nvrtc.compile_cuda(text, architecture).cubin
    with suppress(PetError), atomic_write(path) as scratch:  # without a cache it is only slower to start
        scratch.write_bytes(cubin)
    return cubin


def _struct_code(parameter: Parameter) -> str:
    return "P" if parameter.pointer else "f" if parameter.dtype.is_floating_point else "i"


class CudaKernels:
    """`streams` is `torch.cuda`."""

    def __init__(self, launcher: Launcher, device: torch.device, streams: Any = torch.cuda) -> None:
        self.device, self.launcher, self._streams = device, launcher, streams
        codes = {name: "i" + "".join(map(_struct_code, found)) for name, found in signatures().items()}
        launcher.load(_cubin(launcher.architecture), codes)

    def launch(self, name: str, count: int, **arguments: Argument) -> None:
        values = pack(name, self.device, arguments)
        if count:  # an empty grid is an error
            self.launcher.launch(name, -(-count // _BLOCK), _BLOCK, [count, *values])

    def synchronize(self) -> None:
        self._streams.synchronize(self.device)


def find_launcher(device: torch.device) -> Launcher:
    """PyCUDA where it loads, else NVIDIA's wheel."""
    with suppress(ImportError):
        return PyCudaLauncher(importlib.import_module("pycuda.driver"), device)
    try:
        return BindingsLauncher(importlib.import_module("cuda.bindings.driver"), device)
    except ImportError as error:
        raise PetError(
            f"NVIDIA's cuda-bindings package does not load ({error}). {install_remedy()}"
        ) from error


def _require_cuda_in_torch() -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about an old driver, which the error below names
        is_available = torch.cuda.is_available()
    if not is_available:
        raise PetError(why_unused(find_cards(), torch.version.cuda))
    major, minor = torch.cuda.get_device_capability()
    if not runs_on(torch.cuda.get_arch_list(), 10 * major + minor):
        raise PetError(
            f"This torch, for CUDA {torch.version.cuda}, has no code for the {torch.cuda.get_device_name()}. "
            f"{install_remedy()}"
        )


def runs_on(built_for: list[str], architecture: int) -> bool:
    """Machine code (sm_86) runs on later cards of its major version, and PTX (compute_86) on any later."""
    found = [(kind, int(number)) for kind, number in re.findall(r"(sm|compute)_(\d+)", " ".join(built_for))]
    return any(
        number <= architecture and (kind == "compute" or number // 10 == architecture // 10)
        for kind, number in found
    )


@cache
def cuda_kernels() -> CudaKernels:
    _require_cuda_in_torch()
    try:
        torch.cuda.init()
        device = torch.device("cuda", torch.cuda.current_device())
        torch.zeros(1, device=device)  # a full or reserved card fails here
    except RuntimeError as error:
        cause = str(error).splitlines()[0]
        raise PetError(f"The GPU does not start ({cause}). Close other programs that use it.") from error
    return CudaKernels(find_launcher(device), device)
