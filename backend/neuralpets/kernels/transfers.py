"""Moving data to and from a GPU with as little waiting as possible. On the CPU nothing is copied."""

import numpy as np
import torch
from torch import Tensor


def upload(values: Tensor | np.ndarray, device: torch.device) -> Tensor:
    """From pinned memory, which does not wait. torch keeps that memory until the copy has run."""
    tensor = torch.from_numpy(values) if isinstance(values, np.ndarray) else values
    return tensor if device.type == "cpu" else tensor.pin_memory().to(device, non_blocking=True)


def download(tensor: Tensor) -> np.ndarray:
    """It waits for all the work that is queued, so gather what is needed into one call."""
    if not tensor.is_cuda:
        return tensor.numpy()
    return torch.empty(tensor.shape, dtype=tensor.dtype, pin_memory=True).copy_(tensor).numpy()


class DelayedNumber:
    """Reads a number from a GPU one call late, without waiting. A `download` must come between two calls."""

    def __init__(self) -> None:
        self._pinned: Tensor | None = None

    def exchange(self, number: Tensor) -> float:
        """On the CPU, and the first time, it returns `number` itself."""
        if not number.is_cuda:
            return float(number)
        if self._pinned is None:
            self._pinned = torch.empty((), pin_memory=True).copy_(number)
        previous = float(self._pinned)
        self._pinned.copy_(number, non_blocking=True)
        return previous
