"""The places where a material is evaluated, and what its input nodes read there."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import bpy
import numpy as np

from neuralpets_core.geometry.vectors import unit

from ..scene.geometry import read_array

# The property that holds each type of attribute, its components and its type.
_ATTRIBUTE_LAYOUTS: dict[str, tuple[str, int, type]] = {
    "FLOAT": ("value", 1, np.float32),
    "INT": ("value", 1, np.int32),
    "BOOLEAN": ("value", 1, bool),
    "FLOAT2": ("vector", 2, np.float32),
    "FLOAT_VECTOR": ("vector", 3, np.float32),
    "FLOAT_COLOR": ("color", 4, np.float32),
    "BYTE_COLOR": ("color", 4, np.float32),
}


def constant(*components: float) -> np.ndarray:
    return np.array(components, np.float32)


def read_attribute(attribute: bpy.types.Attribute) -> np.ndarray | None:
    """(N, 1 to 4) float32, or None for a type that shaders cannot read. Colours are linear."""
    if attribute.data_type not in _ATTRIBUTE_LAYOUTS:
        return None
    name, components, dtype = _ATTRIBUTE_LAYOUTS[attribute.data_type]
    return read_array(attribute.path_resolve("data"), name, (components,), dtype).astype(
        np.float32, copy=False
    )


def cycles_random(seeds: np.ndarray) -> np.ndarray:
    """Cycles' random number for a curve's index: Jenkins' lookup3 hash of (seed, 0), from 0 to 1."""
    start = np.full(seeds.shape, 0xDEADBEEF + 8 + 13, np.uint32)
    words = [start + seeds.astype(np.uint32), start.copy(), start]
    for step, bits in enumerate((14, 11, 25, 16, 4, 14, 24)):
        target, source = words[(step + 2) % 3], words[(step + 1) % 3]
        target ^= source
        target -= source << np.uint32(bits) | source >> np.uint32(32 - bits)
    return (words[2] / 0xFFFFFFFF).astype(np.float32)


def object_random(obj: bpy.types.Object) -> float:
    """The Object Info node's Random, for an object that is not an instance."""
    seed = 0
    for byte in obj.name.encode(errors="surrogateescape"):
        seed = (seed * 37 + byte) & 0xFFFFFFFF
    return float(cycles_random(np.array([seed]))[0])


def apply_matrices(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """(..., 3, 3) times (..., 3)."""
    return vectors @ matrices.T if matrices.ndim == 2 else np.einsum("...ij,...j->...i", matrices, vectors)


@dataclass(frozen=True, eq=False)
class ObjectPlacement:
    """The object that the points lie on. The arrays have leading axes if it has many instances."""

    obj: bpy.types.Object
    world_from_object: np.ndarray  # (..., 4, 4) float32, in the rest pose
    random: np.ndarray  # (..., 1)


class ShadingPoints(ABC):
    def __init__(self, placement: ObjectPlacement) -> None:
        self.placement = placement

    @abstractmethod
    def position(self) -> np.ndarray:
        """In object space."""

    @abstractmethod
    def normal(self) -> np.ndarray | None:
        """In object space. None on strands, where it depends on the view."""

    @abstractmethod
    def generated(self) -> np.ndarray:
        """The Generated texture coordinates."""

    @abstractmethod
    def attribute(self, name: str) -> np.ndarray | None:
        """(..., 1 to 4), or None if there is none of that name."""

    def default_uv_name(self) -> str:
        return ""

    def default_colour_name(self) -> str:
        return ""

    def strand_info(self, name: str) -> np.ndarray:
        """An output of the Curves Info node: Is Strand, Intercept, Length, Thickness or Random."""
        return constant(0)

    def world_position(self) -> np.ndarray:
        matrix = self.placement.world_from_object
        return apply_matrices(matrix[..., :3, :3], self.position()) + matrix[..., :3, 3]

    def world_normal(self) -> np.ndarray | None:
        normal = self.normal()
        inverse = np.linalg.pinv(self.placement.world_from_object[..., :3, :3])
        return None if normal is None else unit(apply_matrices(inverse.swapaxes(-1, -2), normal))


def texture_space(obj: bpy.types.Object) -> tuple[np.ndarray, np.ndarray]:
    """The scale and offset from object space to Generated coordinates."""
    centre = constant(*getattr(obj.data, "texspace_location", (0, 0, 0)))
    size = constant(*getattr(obj.data, "texspace_size", (1, 1, 1)))
    scale = np.divide(0.5, size, out=np.zeros_like(size), where=size != 0)
    return scale, 0.5 - centre * scale
