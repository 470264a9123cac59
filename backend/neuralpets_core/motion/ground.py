"""What the animal stands on and walks round."""

import numpy as np


class Ground:
    """A level, empty floor without end. A scene's ground overrides the methods."""

    def __init__(self, level: float = 0.0) -> None:
        self.level = level
        self.bounds: tuple[float, ...] | None = None  # of all obstacles: x, y least; x, y most

    def height(self, x: float, y: float, below: float) -> float | None:
        """The highest surface under the point (x, y, below), or None over a void."""
        return self.level

    def hit(self, origin: np.ndarray, direction: np.ndarray) -> np.ndarray | None:
        """Where a ray first meets it."""
        drop = self.level - origin[2]
        return origin + direction * drop / direction[2] if drop * direction[2] > 0 else None

    def obstacle(self, x: float, y: float, z: float, radius: float) -> str | None:
        """The name of something within `radius` of the point."""
        return None
