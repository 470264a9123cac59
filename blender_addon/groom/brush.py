"""Painting water: from rays at the posed animal to drops in rest space."""

from typing import Any

import numpy as np
from mathutils import Vector

from neuralpets_core.geometry.mesh import dual_basis
from neuralpets_core.groom.water import brush_drops

from .live_fur import LiveFur
from .settings import painted_drops, set_painted_drops
from .skin import triangle_tree

_DAB_SPACING = 0.5  # of the brush's radius


class WaterBrush:
    """For one pose of one coat."""

    def __init__(self, fur: LiveFur) -> None:
        self._fur, self._points = fur, fur.pose.posed.points
        self._tree = triangle_tree(self._points, fur.coat.triangles)

    def suits(self, fur: LiveFur) -> bool:
        return fur is self._fur and np.array_equal(fur.pose.posed.points, self._points)

    def aim(self, origin: Vector, direction: Vector) -> tuple[np.ndarray, np.ndarray] | None:
        """Where a ray meets the skin, in the world and in rest space."""
        hit, _, triangle, _ = self._tree.ray_cast(origin, direction)
        if hit is None:
            return None
        corners = self._fur.coat.triangles[triangle]
        posed, rest = self._points[corners], self._fur.coat.points[corners]
        mix = (np.array(hit) - posed[0]) @ dual_basis((posed[1:] - posed[0])[None])[0]
        return np.array(hit), rest[0] + mix @ (rest[1:] - rest[0])

    def stroke(
        self, skin: Any, frame: int, start: np.ndarray | None, end: np.ndarray, radius: float, water: float
    ) -> np.ndarray:
        """Dab from `start`, the last dab's place or None, towards `end`. Returns the new last place."""
        places, spacing = [end], _DAB_SPACING * radius
        if start is not None:
            distance = float(np.linalg.norm(end - start))
            if distance < spacing:
                return start
            if distance < 5 * radius:  # farther than that, the cursor has crossed to another limb
                places = list(np.linspace(start, end, int(distance / spacing) + 1)[1:])
        painted = painted_drops(skin)
        random = np.random.default_rng(len(painted))
        drops = np.concatenate(
            [brush_drops(self._fur.tufts, place, radius, water, random) for place in places]
        )
        set_painted_drops(skin, np.concatenate([painted, np.insert(drops, 0, frame, axis=1)]))
        return end
