"""The camera model: OpenCV axes (x right, y down, z forward), pixel centres at +0.5.

Points and pixels lie along the last axis, after any number of batch axes.
"""

from dataclasses import dataclass, replace

import numpy as np

from .distortion import LensDistortion
from .geometry.vectors import unit

# Blender, OpenGL and NeRF cameras have y up and look along -z. This matrix is its own inverse.
OPENCV_FROM_OPENGL = np.diag([1.0, -1.0, -1.0, 1.0])
_MIN_DEPTH = 1e-12


@dataclass(frozen=True, eq=False)
class Camera:
    """Perspective: pixel = focal * xy / z + centre. Orthographic: pixel = focal * xy + centre.

    The renderers draw undistorted images, so lens distortion is an argument of the methods, not a field.
    """

    world_from_camera: np.ndarray  # (4, 4), rigid
    width: int
    height: int
    focal: tuple[float, float]
    centre: tuple[float, float]
    orthographic: bool = False
    near: float = 0.0  # nothing with a smaller z is drawn; may be negative when orthographic

    @classmethod
    def from_opencv(
        cls, intrinsics: np.ndarray, rotation: np.ndarray, translation: np.ndarray, width: int, height: int
    ) -> "Camera":
        """From OpenCV's K, R and T, where camera point = R @ world point + T. K's skew is ignored."""
        world_from_camera = np.eye(4)
        # Solved, not transposed, so that the projection is exact even if a file has rounded R.
        world_from_camera[:3] = np.column_stack([rotation.T, -np.linalg.solve(rotation, translation)])
        (fx, _, cx), (_, fy, cy) = intrinsics[:2].tolist()
        return cls(world_from_camera, width, height, (fx, fy), (cx, cy))

    @property
    def position(self) -> np.ndarray:
        return self.world_from_camera[:3, 3]

    def _normalised(self, world_points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Normalised image coordinates (..., 2) and depths (...)."""
        local = (world_points - self.position) @ self.world_from_camera[:3, :3]
        xy, depth = local[..., :2], local[..., 2]
        return xy if self.orthographic else xy / np.maximum(depth, _MIN_DEPTH)[..., None], depth

    def project(
        self, world_points: np.ndarray, distortion: LensDistortion | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Pixel positions (..., 2) and depths along z (...) of points (..., 3)."""
        xy, depth = self._normalised(world_points)
        return (distortion.distort(xy) if distortion else xy) * self.focal + self.centre, depth

    def projection_jacobian(
        self, world_points: np.ndarray, distortion: LensDistortion | None = None
    ) -> np.ndarray:
        """(..., 2, 3): the derivative of the pixel positions with respect to the world points."""
        xy, depth = self._normalised(world_points)
        axes = self.world_from_camera[:3, :3].T
        jacobian = np.broadcast_to(axes[:2], (*xy.shape, 3))
        if not self.orthographic:
            jacobian = (jacobian - xy[..., None] * axes[2]) / np.maximum(depth, _MIN_DEPTH)[..., None, None]
        if distortion:
            jacobian = distortion.jacobian(xy) @ jacobian
        return np.array(self.focal)[:, None] * jacobian

    def rays(
        self, pixels: np.ndarray, distortion: LensDistortion | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """World origins (..., 3) at depth zero, and unit directions (..., 3), through pixels (..., 2)."""
        xy = (pixels - np.array(self.centre)) / self.focal
        xy = distortion.undistort(xy) if distortion else xy
        axes = self.world_from_camera[:3, :3].T
        lateral = xy @ axes[:2]
        if self.orthographic:
            return self.position + lateral, np.broadcast_to(axes[2], lateral.shape)
        return np.broadcast_to(self.position, lateral.shape), unit(lateral + axes[2])

    def resized(self, width: int, height: int) -> "Camera":
        """The same view at another resolution."""
        x, y = width / self.width, height / self.height
        focal, centre = (self.focal[0] * x, self.focal[1] * y), (self.centre[0] * x, self.centre[1] * y)
        return replace(self, width=width, height=height, focal=focal, centre=centre)
