"""The kernels' source text, and the entry points that are written from its `...Args` structs."""

import hashlib
import os
import re
import sys
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Literal

import torch

import neuralpets_kernels

from . import layout

_DTYPES = {"float": torch.float32, "int": torch.int32, "int64": torch.int64, "half_bits": torch.float16}
_FOLDER = Path(neuralpets_kernels.__file__).parent

Argument = torch.Tensor | int | float


@dataclass(frozen=True)
class Parameter:
    name: str
    declaration: str
    dtype: torch.dtype
    pointer: bool


@cache
def signatures() -> dict[str, tuple[Parameter, ...]]:
    """Parameters by kernel: `struct PlaceBricksArgs` declares the kernel `place_bricks`."""
    found = {}
    for struct, body in re.findall(r"struct (\w+)Args \{(.*?)\};", _inlined("cpu_driver.h", set()), re.S):
        fields = re.findall(r"((?:const )?(\w+)(\*?) (\w+));", body)
        name = re.sub(r"(?<!^)(?=[A-Z])", "_", struct).lower()
        found[name] = tuple(Parameter(n, text, _DTYPES[kind], bool(star)) for text, kind, star, n in fields)
    return found


def _inlined(name: str, seen: set[str]) -> str:
    if name in seen:
        return ""
    seen.add(name)
    text = (_FOLDER / name).read_text(encoding="utf-8").replace("#pragma once", "")
    return re.sub(r'#include "(.+)"', lambda include: _inlined(include[1], seen), text)


def program(target: Literal["cpu", "cuda"]) -> str:
    """One self-contained translation unit."""
    if target == "cuda":
        text = "#define TARGET_CUDA\n" + layout.macros() + _inlined("cuda_driver.cuh", set())
        # Left alone, the march takes so many registers that a multiprocessor holds a single block.
        prefix, leading = "__global__ __launch_bounds__(TILE_PIXELS, 2)", ["int count"]
    else:
        text = "#ifdef _WIN32\n#define EXPORT __declspec(dllexport)\n#else\n#define EXPORT\n#endif\n"
        text += layout.macros() + _inlined("cpu_driver.h", set())
        prefix, leading = "EXPORT", ["int count", "int* cursor"]
    for name, parameters in signatures().items():
        declared = ", ".join(leading + [parameter.declaration for parameter in parameters])
        fields = ", ".join(parameter.name for parameter in parameters)
        passed = ", ".join(declaration.split()[-1] for declaration in leading)
        struct = name.title().replace("_", "") + "Args"
        text += f'extern "C" {prefix} void {name}({declared}) {{ drive({struct}{{{fields}}}, {passed}); }}\n'
    return text


def pack(name: str, device: torch.device, arguments: dict[str, Argument]) -> list[int | float]:
    """Addresses and numbers in the kernel's order. A kernel trusts them, so they are checked here."""
    parameters = signatures()[name]
    if len(arguments) != len(parameters):
        raise TypeError(f"{name} takes {[parameter.name for parameter in parameters]}, not {[*arguments]}")
    values: list[int | float] = []
    for parameter in parameters:
        value = arguments[parameter.name]
        if not isinstance(value, torch.Tensor):
            if parameter.pointer:
                raise TypeError(f"{name}: {parameter.name} must be a tensor")
            values.append(float(value) if parameter.dtype.is_floating_point else int(value))
        elif parameter.pointer and (value.dtype, value.device) == (parameter.dtype, device):
            if not value.is_contiguous():
                raise TypeError(f"{name}: {parameter.name} must be contiguous")
            values.append(value.data_ptr())
        else:
            raise TypeError(f"{name} takes `{parameter.declaration}` on {device}, not {value.type()}")
    return values


def cache_path(suffix: str, *identity: str) -> Path:
    """Where a compiled program is kept, by a hash of all that decides its bytes."""
    if "NEURALPETS_CACHE" in os.environ:
        folder = Path(os.environ["NEURALPETS_CACHE"])
    else:
        usual = Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache")
        base = os.environ.get("LOCALAPPDATA") or os.environ.get("XDG_CACHE_HOME") or usual
        folder = Path(base) / "neuralpets"
    return folder / (hashlib.sha256("\0".join(identity).encode()).hexdigest()[:24] + suffix)
