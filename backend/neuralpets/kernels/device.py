"""The choice of where kernels run."""

from typing import Protocol

import torch

from neuralpets_core.errors import PetError

from .cpu import cpu_kernels
from .cuda import cuda_kernels
from .source import Argument


class Kernels(Protocol):
    device: torch.device

    def launch(self, name: str, count: int, **arguments: Argument) -> None:
        """Run a kernel on `count` items."""

    def synchronize(self) -> None:
        """Wait until every launch has finished."""


def load_kernels(device: str = "auto") -> Kernels:
    """`device` is cpu, cuda, or auto for the GPU where it works."""
    if device not in ("auto", "cpu", "cuda"):
        raise PetError(f"There is no device {device!r}. Choose auto, cpu or cuda.")
    if device != "cpu":
        try:
            return cuda_kernels()
        except PetError as error:
            if device == "cuda":
                raise PetError(f"{error} Or use --device cpu.") from error
    return cpu_kernels()
