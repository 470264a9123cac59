import numpy as np
import pytest
from mathutils import Euler

from neuralpets_addon.live.resolution import MIN_SCALE, DynamicResolution
from neuralpets_addon.live.view import ViewportCamera, world_from_picture


def frustum(left, right, bottom, top, near, far, orthographic):
    x, y, z = right - left, top - bottom, far - near
    if orthographic:
        rows = [(2 / x, 0, 0, -(right + left) / x), (0, 2 / y, 0, -(top + bottom) / y)]
        return np.array([*rows, (0, 0, -2 / z, -(far + near) / z), (0, 0, 0, 1)])
    rows = [(2 * near / x, 0, (right + left) / x, 0), (0, 2 * near / y, (top + bottom) / y, 0)]
    return np.array([*rows, (0, 0, -(far + near) / z, -2 * far * near / z), (0, 0, -1, 0)])


@pytest.mark.parametrize("seed", range(12))
def test_the_camera_projects_as_the_viewport_matrices_do(seed):
    rng, orthographic = np.random.default_rng(seed), seed % 2
    world_from_view, view_scale, near = np.eye(4), rng.uniform(0.2, 5), -3 if orthographic else 0.5
    world_from_view[:3, :3] = np.array(Euler(rng.uniform(-3, 3, 3)).to_matrix()) * view_scale
    world_from_view[:3, 3] = rng.normal(size=3)
    sides = rng.uniform(0.1, 1, 4) * (-1, 1, -1, 1)
    view = ViewportCamera(np.linalg.inv(world_from_view), frustum(*sides, near, 100, orthographic), 640, 360)
    points = np.hstack([rng.uniform((-1, -1, -9), (1, 1, -1), (9, 3)), np.ones((9, 1))]) @ world_from_view.T
    clip, camera = points @ view.clip_from_world.T, view.camera()
    pixels, depths = camera.project(points[:, :3])
    assert pixels == pytest.approx((clip[:, :2] / clip[:, 3:] * (1, -1) + 1) * (320, 180), abs=0.01)
    assert camera.near == pytest.approx(near * view_scale, rel=1e-5)
    w = 1 if orthographic else depths[:, None]
    unprojected = (
        np.column_stack([(pixels - (7, 11)) * w, depths, np.ones(9)]) @ world_from_picture(camera, (7, 11)).T
    )
    assert unprojected == pytest.approx(points, abs=1e-4)


@pytest.mark.parametrize(
    "fixed, at_full_size, scale",
    [(0.005, 0.01, 1), (0.01, 0.12, 0.5), (0.01, 9, MIN_SCALE), (0.2, 0.05, 1)],
    ids=["quick", "slow", "hopeless", "blurring would not help"],
)
def test_the_resolution_settles_where_the_budget_is_met(fixed, at_full_size, scale):
    resolution = DynamicResolution()
    for _ in range(20):
        for_pixels = at_full_size * resolution.scale**2
        resolution.update(resolution.scale, fixed + for_pixels, for_pixels, budget=0.04)
    assert resolution.scale == scale
