"""Converts a viewport's matrices to the project's camera, and unprojects a picture into the world."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from neuralpets_core.camera import Camera

if TYPE_CHECKING:
    import bpy

FLIP_AXES = np.diag([1.0, -1.0, -1.0, 1.0])  # between OpenGL's camera axes and OpenCV's, in either direction
_MAX_PIXELS = 3840 * 2160  # over all the cameras of a request


@dataclass(frozen=True, eq=False)
class ViewportCamera:
    """In OpenGL's convention, as Blender gives it. The frustum may be asymmetric, as an eye's is."""

    view_from_world: np.ndarray
    clip_from_view: np.ndarray
    width: int
    height: int

    @classmethod
    def of_region(cls, region: "bpy.types.Region", region_3d: "bpy.types.RegionView3D") -> "ViewportCamera":
        return cls(
            np.array(region_3d.view_matrix), np.array(region_3d.window_matrix), region.width, region.height
        )

    @property
    def key(self) -> tuple[bytes, bytes, int, int]:
        """Equal for equal views."""
        return self.view_from_world.tobytes(), self.clip_from_view.tobytes(), self.width, self.height

    @property
    def clip_from_world(self) -> np.ndarray:
        return self.clip_from_view @ self.view_from_world

    def camera(self) -> Camera:
        world_from_camera = np.linalg.inv(self.view_from_world) @ FLIP_AXES
        view_scale = float(np.linalg.norm(world_from_camera[:3, 0]))  # a VR session can scale the viewer
        world_from_camera[:3, :3] /= view_scale
        p, half_width, half_height = self.clip_from_view.tolist(), self.width / 2, self.height / 2
        orthographic = p[3][2] == 0
        if orthographic:
            focal = p[0][0] * half_width / view_scale, p[1][1] * half_height / view_scale
            centre = (1 + p[0][3]) * half_width, (1 - p[1][3]) * half_height
            near = (p[2][3] + 1) / p[2][2]
        else:
            focal = p[0][0] * half_width, p[1][1] * half_height
            centre = (1 - p[0][2]) * half_width, (1 + p[1][2]) * half_height
            near = p[2][3] / (p[2][2] - 1)
        return Camera(
            world_from_camera, self.width, self.height, focal, centre, orthographic, near * view_scale
        )


def scaled_cameras(views: tuple[ViewportCamera, ...], scale: float) -> list[Camera]:
    scale = min(scale, (_MAX_PIXELS / sum(view.width * view.height for view in views)) ** 0.5)
    return [
        view.camera().resized(max(1, round(view.width * scale)), max(1, round(view.height * scale)))
        for view in views
    ]


def world_from_picture(camera: Camera, corner: tuple[int, int]) -> np.ndarray:
    """Takes (x w, y w, depth, 1), for pixels x, y from `corner`; w is the depth, or 1 if orthographic."""
    camera_from_picture = np.diag([1 / camera.focal[0], 1 / camera.focal[1], 1.0, 1.0])
    camera_from_picture[:2, 3 if camera.orthographic else 2] = (
        np.subtract(corner, camera.centre) / camera.focal
    )
    return camera.world_from_camera @ camera_from_picture
