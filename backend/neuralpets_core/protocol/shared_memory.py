"""The shared memory that carries poses and pictures. See docs/reference/messages.md.

It has no name in any file system, so the operating system frees it with the last process that maps it.
"""

import math
import mmap
import os
import secrets
import sys
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..errors import PetError

SIZE = 256 << 20  # a picture of 3840 x 2160 takes 158 MiB; pages cost nothing until they are written
_ALIGNMENT = 64


@dataclass(frozen=True)
class Slot:
    """Where one C-ordered array lies."""

    offset: int
    shape: tuple[int, ...]
    dtype: str


class SharedMemory:
    """Made by the add-on. The backend opens it by `handle`: an inherited descriptor, or a tag on Windows."""

    def __init__(self, handle: str | None = None) -> None:
        self.descriptors: tuple[int, ...] = ()  # for the backend to inherit
        if sys.platform == "win32":
            self.handle = handle or f"neuralpets-{secrets.token_hex(16)}"
            self._map = mmap.mmap(-1, SIZE, tagname=self.handle)
        else:
            self.descriptors = (int(handle) if handle else _anonymous_file(),)
            self.handle = str(self.descriptors[0])
            self._map = mmap.mmap(self.descriptors[0], SIZE)

    def write(self, arrays: Mapping[str, np.ndarray]) -> dict[str, Slot]:
        """Pack the arrays from offset 0, overwriting the previous message's."""
        slots, offset = {}, 0
        for name, array in arrays.items():
            if offset + array.nbytes > SIZE:
                raise PetError(
                    f"The mesh or the picture needs more than {SIZE >> 20} MB. Lower the subdivision in "
                    "the viewport, or make the viewport smaller."
                )
            slots[name] = Slot(offset, array.shape, array.dtype.name)
            self._view(slots[name])[...] = array
            offset += -(-array.nbytes // _ALIGNMENT) * _ALIGNMENT
        return slots

    def read(self, slots: Mapping[str, Slot]) -> dict[str, np.ndarray]:
        """Copies, since the next message overwrites the memory."""
        return {name: self._view(slot).copy() for name, slot in slots.items()}

    def _view(self, slot: Slot) -> np.ndarray:
        if slot.dtype not in ("float32", "float64", "int32", "bool") or min(slot.shape, default=0) < 0:
            raise ValueError(f"{slot} is no array of numbers")
        if not 0 <= slot.offset <= SIZE or max(math.prod(slot.shape), *slot.shape, 0) > SIZE:
            raise ValueError(f"{slot} lies outside the memory")
        return np.frombuffer(self._map, slot.dtype, math.prod(slot.shape), slot.offset).reshape(slot.shape)

    def close(self) -> None:
        self._map.close()
        for descriptor in self.descriptors:
            os.close(descriptor)


def _anonymous_file() -> int:
    if hasattr(os, "memfd_create"):
        descriptor = os.memfd_create("neuralpets")
    else:
        with tempfile.TemporaryFile() as file:
            descriptor = os.dup(file.fileno())
    os.ftruncate(descriptor, SIZE)
    return descriptor
