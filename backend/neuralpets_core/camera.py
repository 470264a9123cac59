"""The camera convention: OpenCV axes (x right, y down, z forward), pixel centres at +0.5."""

from dataclasses import dataclass, replace

import numpy as np


@dataclass(frozen=True, eq=False)
class Camera:
    """Perspective: pixel = focal * xy / z + centre. Orthographic: pixel = focal * xy + centre."""

    world_from_camera: np.ndarray  # (4, 4), rigid
    width: int
    height: int
    focal: tuple[float, float]
    centre: tuple[float, float]
    orthographic: bool = False
    near: float = 0.0  # nothing with a smaller z is drawn; may be negative when orthographic

    def project(self, world_points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Pixel positions (N, 2) and depths along z (N,) of points (N, 3)."""
        local = (world_points - self.world_from_camera[:3, 3]) @ self.world_from_camera[:3, :3]
        depth = local[:, 2]
        plane = local[:, :2] if self.orthographic else local[:, :2] / np.maximum(depth, 1e-12)[:, None]
        return plane * self.focal + self.centre, depth

    def resized(self, width: int, height: int) -> "Camera":
        """The same view on another grid of pixels."""
        x, y = width / self.width, height / self.height
        focal, centre = (self.focal[0] * x, self.focal[1] * y), (self.centre[0] * x, self.centre[1] * y)
        return replace(self, width=width, height=height, focal=focal, centre=centre)
