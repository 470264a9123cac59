"""Painting water: from rays at the posed animal to drops in rest space."""

import bpy
import numpy as np
from mathutils import Vector

from neuralpets_core.geometry.mesh import dual_basis
from neuralpets_core.groom.water import brush_drops, dab_positions

from .live_fur import LiveFur
from .settings import painted_drops, set_painted_drops
from .skin import triangle_tree


class WaterBrush:
    """Valid for one pose of one coat."""

    def __init__(self, fur: LiveFur) -> None:
        self._fur, self._points = fur, fur.pose.posed.points
        self._tree = triangle_tree(self._points, fur.coat.triangles)

    def is_valid_for(self, fur: LiveFur) -> bool:
        return fur is self._fur and np.array_equal(fur.pose.posed.points, self._points)

    def ray_cast(self, origin: Vector, direction: Vector) -> tuple[np.ndarray, np.ndarray] | None:
        """Where a ray meets the skin, in the world and in rest space."""
        hit, _, triangle, _ = self._tree.ray_cast(origin, direction)
        if hit is None:
            return None
        corners = self._fur.coat.triangles[triangle]
        posed, rest = self._points[corners], self._fur.coat.points[corners]
        coordinates = (np.array(hit) - posed[0]) @ dual_basis((posed[1:] - posed[0])[None])[0]
        return np.array(hit), rest[0] + coordinates @ (rest[1:] - rest[0])

    def stroke(
        self,
        skin: bpy.types.Object,
        frame: int,
        start: np.ndarray | None,
        end: np.ndarray,
        radius: float,
        water: float,
    ) -> np.ndarray:
        """Dab from `start`, the last dab's position or None, towards `end`. Returns the next `start`."""
        positions = dab_positions(start, end, radius)
        if start is not None and not positions:
            return start
        painted = painted_drops(skin)
        random = np.random.default_rng(len(painted))
        drops = np.concatenate(
            [brush_drops(self._fur.tufts, position, radius, water, random) for position in positions]
        )
        set_painted_drops(skin, np.concatenate([painted, np.insert(drops, 0, frame, axis=1)]))
        return end
