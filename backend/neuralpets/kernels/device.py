"""The choice of where kernels run."""

from dataclasses import dataclass
from functools import cache
from typing import Protocol

import torch

from neuralpets_core.devices import announce_device
from neuralpets_core.errors import PetError
from neuralpets_core.install.cards import find_cards

from .cpu import cpu_kernels
from .cuda import cuda_kernels
from .source import Argument


class Kernels(Protocol):
    device: torch.device

    def launch(self, name: str, count: int, **arguments: Argument) -> None:
        """Run a kernel on `count` items."""

    def synchronize(self) -> None:
        """Wait until every launch has finished."""


@dataclass(frozen=True)
class DeviceChoice:
    kernels: Kernels
    name: str
    warning: str = ""  # why an NVIDIA card goes unused, and the remedy


def choose_device(device: str = "auto") -> DeviceChoice:
    """`device` is cpu, cuda, or auto for the GPU where it works."""
    if device not in ("auto", "cpu", "cuda"):
        raise PetError(f"There is no device {device!r}. Choose auto, cpu or cuda.")
    return DeviceChoice(cpu_kernels(), "CPU") if device == "cpu" else _prefer_gpu(required=device == "cuda")


@cache
def _prefer_gpu(required: bool) -> DeviceChoice:
    try:
        kernels = cuda_kernels()
        return DeviceChoice(kernels, torch.cuda.get_device_name(kernels.device))
    except PetError as error:
        if required:
            raise PetError(f"{error} Or use --device cpu.") from error
        has_card = torch.cuda.is_available() or find_cards()
        return DeviceChoice(cpu_kernels(), "CPU", f"The NVIDIA card is not used. {error}" if has_card else "")


def load_kernels(device: str = "auto") -> Kernels:
    """As `choose_device`, and it tells the user."""
    choice = choose_device(device)
    announce_device(f"Device: {choice.name}", choice.warning)
    return choice.kernels
