from dataclasses import replace

import numpy as np
import pytest

from neuralpets_core.camera import Camera
from neuralpets_core.distortion import BrownConrady, Fisheye
from neuralpets_core.geometry.so3 import exp_with_jacobian, nearest_rotation, skew

cv2 = pytest.importorskip("cv2")

INTRINSICS = np.array([(900.0, 0, 630), (0, 870, 350), (0, 0, 1)])
COEFFICIENTS = np.array([-200, 50, 4, -3, 10, 30, -20, 5, 2, -1, 3, 1.5, 20, -30]) / 1000
DISTORTIONS = [None, *(BrownConrady(COEFFICIENTS[:n]) for n in (4, 5, 8, 12, 14)), Fisheye(COEFFICIENTS[:4])]


def random_scene(seed):
    """A camera, its pose in OpenCV's terms, and points in front of it, the first on its axis."""
    random = np.random.default_rng(seed)
    axis_angle, translation = random.normal(size=(2, 3))
    rotation, local = cv2.Rodrigues(axis_angle)[0], random.uniform((-1.2, -1.2, 2), (1.2, 1.2, 5), (4, 50, 3))
    local[0, 0, :2] = 0
    camera = Camera.from_opencv(INTRINSICS, rotation, translation, 1280, 720)
    return camera, axis_angle, translation, (local - translation) @ rotation


@pytest.mark.parametrize("distortion", DISTORTIONS)
def test_projection_and_its_jacobian_match_opencv(distortion):
    camera, axis_angle, translation, points = random_scene(0)
    project, column = (
        (cv2.fisheye.projectPoints, 11) if isinstance(distortion, Fisheye) else (cv2.projectPoints, 3)
    )
    coefficients = distortion.coefficients if distortion else np.zeros(4)
    pixels, jacobian = project(points.reshape(-1, 1, 3), axis_angle, translation, INTRINSICS, coefficients)
    d_points = jacobian[:, column : column + 3] @ cv2.Rodrigues(axis_angle)[0]
    np.testing.assert_allclose(camera.project(points, distortion)[0].ravel(), pixels.ravel(), atol=1e-8)
    np.testing.assert_allclose(
        camera.projection_jacobian(points, distortion).reshape(-1, 3), d_points, atol=1e-8
    )


@pytest.mark.parametrize("distortion", DISTORTIONS)
def test_rays_pass_through_the_projected_points(distortion):
    camera, _, _, points = random_scene(1)
    origins, directions = camera.rays(camera.project(points, distortion)[0], distortion)
    distances = np.linalg.norm(points - origins, axis=-1, keepdims=True)
    np.testing.assert_allclose(origins + distances * directions, points, atol=1e-7)


@pytest.mark.parametrize("model", [BrownConrady, Fisheye])
def test_rays_are_finite_where_the_distortion_has_no_inverse(model):
    pixels = np.random.default_rng(2).uniform(-5000, 5000, (2000, 2))
    directions = random_scene(2)[0].rays(pixels, model(np.array([-0.5, -0.1, 0.01, 0.0])))[1]
    np.testing.assert_allclose(np.linalg.norm(directions, axis=-1), 1)


def test_an_orthographic_cameras_rays_and_jacobian():
    camera, _, _, points = random_scene(3)
    camera, step = replace(camera, orthographic=True), np.array([0.1, -0.2, 0.3])
    pixels, depths = camera.project(points)
    origins, directions = camera.rays(pixels)
    np.testing.assert_allclose(origins + depths[..., None] * directions, points, atol=1e-12)
    moved = camera.project(points + step)[0] - pixels
    np.testing.assert_allclose(camera.projection_jacobian(points) @ step, moved)


def test_batched_rotations_match_opencv():
    axis_angles, step = np.random.default_rng(4).normal(size=(6, 3)), np.array([1e-6, -2e-6, 3e-6])
    rotations, jacobians = exp_with_jacobian(axis_angles)
    np.testing.assert_allclose(rotations, [cv2.Rodrigues(each)[0] for each in axis_angles], atol=1e-12)
    change = exp_with_jacobian(axis_angles + step)[0] - rotations
    np.testing.assert_allclose(skew(jacobians @ step) @ rotations, change, atol=1e-10)
    np.testing.assert_allclose(nearest_rotation(rotations * (3, 2, -1)), rotations, atol=1e-12)
