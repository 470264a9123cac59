import numpy as np
import pytest

from neuralpets_core.capture.pose_sampling import ShapeMeasure, farthest_first
from neuralpets_core.capture.settings import CaptureSettings
from neuralpets_core.capture.viewpoints import (
    frame_animal,
    pixel_bounds,
    schedule,
    turn_animal,
    view_direction,
)

BODY = np.random.default_rng(0).normal(size=(400, 3)) * (0.2, 1, 0.4) + (5, -3, 2)


@pytest.mark.parametrize(("views", "held_out", "per_pose"), [(1, 0, 2), (1, 3, 1), (7, 2, 3), (160, 4, 2)])
def test_schedule_numbers_every_view_once_and_holds_out_early(views, held_out, per_pose):
    groups = schedule(CaptureSettings(views=views, held_out_views=held_out, views_per_pose=per_pose))
    assert [view for group in groups for view in group.views] == list(range(views + held_out))
    held_out_views = [view for group in groups if group.held_out for view in group.views]
    assert len(held_out_views) == held_out and not groups[0].held_out and max(held_out_views, default=0) < 40


@pytest.mark.parametrize("seed", range(5))
def test_any_prefix_of_views_surrounds_the_animal(seed):
    directions = np.array([view_direction(index, seed) for index in range(160)])
    probes = np.random.default_rng(1).normal(size=(500, 3))
    probes /= np.linalg.norm(probes, axis=1, keepdims=True)
    for count, widest_gap in ((16, 75), (48, 50), (160, 30)):
        assert np.degrees(np.arccos((probes @ directions[:count].T).max(axis=1))).max() < widest_gap
    elevation = np.degrees(np.arcsin(directions[:, 2]))
    assert 0.68 < ((elevation > -10) & (elevation < 50)).mean() < 0.78


def test_cameras_are_upright_and_filled_and_bounds_hold_the_fur():
    random = np.random.default_rng(0)
    for index in range(40):
        camera = frame_animal(
            BODY, 0, view_direction(index, 0), 200, random, BODY[index] if index % 2 else None
        )
        rotation = camera.world_from_camera[:3, :3]
        assert np.linalg.det(rotation) == pytest.approx(1) and rotation[2, 1] < 0
        pixels, depths = camera.project(BODY)
        assert depths.min() > camera.near
        assert index % 2 or 20 < np.linalg.norm(pixels - 100, axis=1).max() <= 110
        tips = random.normal(size=BODY.shape)
        tips = camera.project(BODY + 0.3 * tips / np.linalg.norm(tips, axis=1, keepdims=True))[0].clip(0, 200)
        bounds = pixel_bounds(camera, BODY, 0.3)
        assert (tips >= bounds[:2]).all() and (tips <= bounds[2:]).all()


def test_turns_are_rigid_stay_on_the_spot_and_leave_the_shape_alone():
    random, measure = np.random.default_rng(0), ShapeMeasure(BODY, np.array([[0, 1, 2]]))
    wandered = BODY + np.array([30, 0, 0])
    motions = np.array([turn_animal(serial, wandered, BODY, random)[0] for serial in range(48)])
    for motion in motions:
        turned = wandered @ motion[:3, :3].T + motion[:3, 3]
        assert np.linalg.norm(measure.shape(turned)) < 1e-6
        assert turned[:, 2].min() == pytest.approx(BODY[:, 2].min())
        np.testing.assert_allclose((turned.min(0) + turned.max(0))[:2], (BODY.min(0) + BODY.max(0))[:2])
    assert (motions[:, 2, 2] < 0.9).sum() == 6 and (motions[:, 0, 0] == 1).sum() == 14
    assert np.linalg.norm(measure.shape(BODY * (1, -1, 1))) > 0.01  # a mirror image is another shape


def test_farthest_first_skips_what_is_taken():
    points = np.array([[0.0], [0.1], [5], [10], [10]])
    assert list(farthest_first(points, points[:0]))[:3] == [(0, np.inf), (3, 10), (2, 5)]
    assert next(farthest_first(points, points[[0, 3]])) == (2, 5)
