"""Buffers that frames share. On a processor, fresh memory for each frame costs more than drawing in it."""

import math

import numpy as np
import torch
from torch import Tensor

from ..kernels import transfers
from ..kernels.device import Kernels

_MAX_PINNED_BYTES = 32 << 20  # torch keeps pinned memory, and larger tables are uploaded only once


def upload(array: np.ndarray, device: torch.device) -> Tensor:
    """Aligned as the kernels' vectors must be, which numpy's own arrays are not."""
    tensor = torch.from_numpy(np.require(array, requirements=["C", "W"]))
    if device.type == "cpu":
        return tensor.clone() if tensor.data_ptr() % 32 else tensor
    return transfers.upload(tensor, device) if tensor.nbytes <= _MAX_PINNED_BYTES else tensor.to(device)


class Workspace:
    def __init__(self, kernels: Kernels) -> None:
        self.kernels = kernels
        self._buffers: dict[str, Tensor] = {}
        self._borrowed: set[str] = set()

    def buffer(self, name: str, *shape: int, dtype: torch.dtype = torch.float32) -> Tensor:
        """It holds what was last written under that name, and zeros when it has to grow."""
        count, held = math.prod(shape), self._buffers.get(name)
        if held is None or len(held) < count:
            size = count + count // 4 + 16
            if self.kernels.device.type == "cpu":  # numpy's zeros take no memory until they are written
                spare = torch.from_numpy(np.zeros(size * dtype.itemsize + 64, np.uint8))
                start = -spare.data_ptr() % 64
                held = spare[start : start + size * dtype.itemsize].view(dtype)
            else:
                held = torch.zeros(size, dtype=dtype, device=self.kernels.device)
            self._buffers[name] = held
        return held[:count].view(shape)

    def zeros(self, name: str, *shape: int, dtype: torch.dtype = torch.float32) -> Tensor:
        buffer = self.buffer(name, *shape, dtype=dtype)
        if buffer.device.type != "cpu":
            return buffer.zero_()
        buffer.view(torch.uint8).numpy().fill(0)  # torch's threads would go on spinning after this
        return buffer

    def borrow_empty(self, name: str, count: int) -> Tensor:
        """int64 zeros that need no clearing: the borrower clears what it wrote, and calls `give_back`."""
        if name in self._borrowed:  # a frame was interrupted
            self.release(name)
        self._borrowed.add(name)
        return self.buffer(name, count, dtype=torch.int64)

    def give_back(self, name: str) -> None:
        self._borrowed.remove(name)

    def release(self, name: str) -> None:
        self._buffers.pop(name, None)

    def upload(self, array: np.ndarray) -> Tensor:
        """Records become int32, and other floats float32."""
        if array.dtype.names:
            array = array.reshape(-1).view(np.int32)
        elif array.dtype == np.float64:
            array = array.astype(np.float32)
        return upload(array, self.kernels.device)
