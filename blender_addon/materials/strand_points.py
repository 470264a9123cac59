"""Shading points on strands."""

from functools import cached_property

import numpy as np

from ..scene.grooms import Groom
from ..versions import THICKNESS_IS_IN_WORLD_SPACE
from .points import ObjectPlacement, ShadingPoints, constant, cycles_random


class StrandPoints(ShadingPoints):
    """Row n lies on the groom's strand `strands[n]`, at `along[n]` (P,), from 0 at its first key to 1."""

    def __init__(self, groom: Groom, strands: np.ndarray, along: np.ndarray) -> None:
        instances, self._curves = np.divmod(strands, len(groom.counts))
        chosen = instances[:, None] if len(groom.world_from_object) > 1 else 0
        super().__init__(
            ObjectPlacement(groom.owner, groom.world_from_object[chosen], groom.randoms[chosen, None])
        )
        self._groom, self._along = groom, along

    @cached_property
    def _between_keys(self) -> tuple[np.ndarray, np.ndarray]:
        segments = self._groom.counts[self._curves, None] - 1
        place = self._along * segments
        segment = np.minimum(place.astype(np.int32), segments - 1)
        return self._groom.first[self._curves, None] + segment, (place - segment).astype(np.float32)[
            ..., None
        ]

    def _interpolated(self, values: np.ndarray) -> np.ndarray:
        key, t = self._between_keys
        return values[key] * (1 - t) + values[key + 1] * t

    def position(self) -> np.ndarray:
        return self._groom.spline(self._curves, self._along)[..., :3]

    def normal(self) -> None:
        return None

    def generated(self) -> np.ndarray:
        if self._groom.texture_space is None:
            return self.position()
        scale, offset = self._groom.texture_space
        return self._groom.keys[self._groom.first[self._curves], None, :3] * scale + offset

    def attribute(self, name: str) -> np.ndarray | None:
        if name in self._groom.curve_attributes:
            return self._groom.curve_attributes[name][self._curves, None]
        values = self._groom.key_attributes.get(name)
        return None if values is None else self._interpolated(values)

    def default_uv_name(self) -> str:
        return self._groom.uv_name

    def strand_info(self, name: str) -> np.ndarray:
        groom = self._groom
        if name == "Random":
            return cycles_random(groom.numbers[self._curves])[:, None, None]
        if name == "Thickness":
            scale = np.cbrt(np.abs(np.linalg.det(self.placement.world_from_object[..., :3, :3])))[..., None]
            return 2 * self._interpolated(groom.keys[:, 3:]) * (scale if THICKNESS_IS_IN_WORLD_SPACE else 1)
        if name not in ("Length", "Intercept"):
            return constant(1)
        length = groom.arc_lengths[groom.first[self._curves] + groom.counts[self._curves] - 1][:, None]
        return length if name == "Length" else self._interpolated(groom.arc_lengths) / length.clip(min=1e-30)
