"""The groom's springs on Hair Curves: a mass at each strand's tip, which the strand bends to."""

import bpy
import numpy as np

from neuralpets_core.animal import Skin
from neuralpets_core.geometry.vectors import unit
from neuralpets_core.groom import guides
from neuralpets_core.groom.style import Style

from ..scene.access import curves_of, typed
from ..scene.geometry import read_array, read_positions, transform_points
from .hair import nearest_vertices

_GRAVITY = np.array([0, 0, -9.81])
_DAMPING = 0.3


class TipSprings:
    """It bends the object's own curves, at rest; its modifiers then carry them with the skin."""

    def __init__(
        self, obj: bpy.types.Object, rest_from_object: np.ndarray, skin: Skin, size: float, stiffness: float
    ) -> None:
        self._curves = curves_of(obj)
        self._size = size
        self._object_from_rest = np.linalg.inv(rest_from_object)
        starts = read_array(self._curves.curve_offset_data, "value", dtype=np.int32)
        self._rest = transform_points(rest_from_object, read_positions(self._curves))
        self._strand_indices = np.arange(len(starts) - 1).repeat(np.diff(starts))
        self._roots = self._rest[starts[:-1]]
        self._offsets = self._rest - self._roots[self._strand_indices]
        self._tips = self._rest[starts[1:] - 1]
        self._root_distances = np.linalg.norm(self._offsets, axis=1, keepdims=True)
        self._lengths = np.linalg.norm(self._tips - self._roots, axis=1, keepdims=True).clip(1e-9)
        self._outward = unit(
            unit(self._tips - self._roots) + unit(self._offsets[(starts[:-1] + 1).clip(0, starts[-1] - 1)])
        )
        nearest = nearest_vertices(skin, self._roots)
        self._bones, self._weights = skin.bone_indices[nearest], skin.bone_weights[nearest]
        # The groom's springs are for short fur. The same force bends longer strands by a smaller angle.
        inertia = guides.REFERENCE_LENGTH * size / float(np.percentile(self._lengths, 75))
        self._style = Style(stiffness=stiffness, damping=_DAMPING, inertia=inertia)
        self._state: guides.GuideState | None = None

    def restart(self) -> None:
        self._state = None

    def step(self, world_from_rest: np.ndarray, seconds: float) -> None:
        """`world_from_rest` (B + 1, 4, 4) has each bone's motion, then the armature object's."""
        skinning = np.einsum("sk,skij->sij", self._weights, world_from_rest[self._bones, :3])
        skinning += (1 - self._weights.sum(axis=1))[:, None, None] * world_from_rest[-1, :3]
        linear = skinning[..., :3]
        tips, rest_tips, outward = (
            np.einsum("sij,sj->si", linear, v) for v in (self._tips, self._tips - self._roots, self._outward)
        )
        rest_tips = unit(rest_tips)
        # The hair was groomed as it hangs at rest, so only a change in gravity's direction moves it.
        acceleration = (_GRAVITY - linear @ _GRAVITY) * self._style.inertia
        roots = (tips + skinning[..., 3]) / self._size - guides.REFERENCE_LENGTH * rest_tips
        anchors = guides.GuideAnchors(roots, unit(outward), rest_tips, acceleration)
        self._state = (
            guides.step(self._state, anchors, self._style, seconds)
            if self._state
            else guides.equilibrium_state(anchors, self._style)
        )
        bend = np.einsum("sji,sj->si", linear, self._state.bend) / self._lengths
        bent = (
            self._roots[self._strand_indices]
            + unit(self._offsets + bend[self._strand_indices] * self._root_distances**2)
            * self._root_distances
        )
        local = transform_points(self._object_from_rest, bent).astype(np.float32)
        typed(self._curves.attributes["position"], bpy.types.FloatVectorAttribute).data.foreach_set(
            "vector", local.ravel()
        )
        self._curves.update_tag()
