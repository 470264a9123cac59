"""Checks the set-up by using it, and says what to install where something is missing."""

import importlib
import json
import os
import platform
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib.metadata import distributions
from pathlib import Path
from typing import Any

from neuralpets_core.errors import PetError
from neuralpets_core.formats.files import atomic_write
from neuralpets_core.install.cards import find_cards
from neuralpets_core.protocol import blender_calls as calls

from ..blender.process import ChildBlender

_REPORTED_VARIABLES = (
    "CUDA_VISIBLE_DEVICES",
    "CXX",
    "NEURALPETS_CPU_FLAGS",
    "NEURALPETS_CYCLES_DEVICE",
    "NEURALPETS_TORCH_BUILD",
    "OMP_NUM_THREADS",
)


@dataclass(frozen=True)
class Finding:
    ok: bool
    required: bool
    detail: str  # what was found, or the cause and the remedy


def check_torch() -> str:
    try:
        torch = importlib.import_module("torch")
    except (ImportError, OSError) as error:
        raise PetError(
            f"torch does not load ({error}). Run `{sys.executable} -m pip install --force-reinstall torch`."
        ) from error
    return f"{torch.__version__}, {torch.get_num_threads()} threads"


def _try_kernels(device: str) -> None:
    import torch

    from ..kernels.device import choose_device
    from ..kernels.layout import TILE

    kernels = choose_device(device).kernels
    rectangles = torch.tensor(
        [[0, 0, 2 * TILE, 1], [TILE, 0, TILE + 1, 1]], dtype=torch.int32, device=kernels.device
    )
    counts = rectangles.new_zeros(2)
    kernels.launch("count_tiles", 2, rectangles=rectangles, tiles_across=2, counts=counts)
    if counts.tolist() != [1, 2]:
        raise PetError("A trial kernel gave a wrong result. Update the compiler or the driver.")


def _check_cpu() -> str:
    from ..kernels.cpu import processor

    _try_kernels("cpu")
    return f"kernels run on {processor().splitlines()[0]}"


def _check_cuda() -> str:
    import torch

    from ..kernels.cuda import cuda_kernels

    _try_kernels("cuda")
    return f"kernels run on {torch.cuda.get_device_name()}, launched by {cuda_kernels().launcher.name}"


def _check_nvrtc() -> str:
    from ..kernels import nvrtc

    try:
        architectures = nvrtc.architectures()
    except PetError as error:
        if find_cards():
            raise
        raise PetError("NVRTC is not installed. Only an NVIDIA card needs it.") from error
    return f"{nvrtc.version()}, for sm_{architectures[0]} to sm_{architectures[-1]}"


def _check_blender(executable: Path | None) -> str:
    with ChildBlender(executable) as child:
        return child.call(calls.describe_blender)


def _run_check(check: Callable[[], str], required: bool) -> Finding:
    try:
        return Finding(True, required, check())
    except PetError as error:
        return Finding(False, required, str(error))


def diagnose(blender: Path | None = None, device: str = "auto") -> dict[str, Finding]:
    findings = {
        "python": Finding(True, True, f"{platform.python_version()} at {sys.executable}"),
        "blender": _run_check(lambda: _check_blender(blender), required=True),
        "torch": _run_check(check_torch, required=True),
    }
    if findings["torch"].ok:
        findings["cuda"] = _run_check(_check_cuda, required=device == "cuda")
        findings["nvrtc"] = _run_check(_check_nvrtc, required=device == "cuda")
        findings["cpu"] = _run_check(
            _check_cpu, required=device == "cpu" or (device == "auto" and not findings["cuda"].ok)
        )
    return findings


def write_report(path: Path, figures: Mapping[str, Any]) -> None:
    """With a description of the machine. It is meant to be shared, so the home folder is written as ~."""
    machine = {
        "system": platform.platform(),
        "cores": os.cpu_count(),
        "cards": [{"name": c.name, "driver": c.driver, "architecture": c.architecture} for c in find_cards()],
        "variables": {name: os.environ[name] for name in _REPORTED_VARIABLES if name in os.environ},
        "packages": sorted({f"{package.name} {package.version}" for package in distributions()}),
    }
    text, home = json.dumps({**figures, "machine": machine}, indent=1), json.dumps(f"{Path.home()}{os.sep}")
    with atomic_write(path) as scratch:
        scratch.write_text(text.replace(home[1:-1], "~/") + "\n")
