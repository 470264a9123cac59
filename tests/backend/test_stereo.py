from dataclasses import replace

import numpy as np
import torch
from PIL import Image

from neuralpets import api
from neuralpets.rendering.stereo import EyeImage, disagreement, eye
from neuralpets_core.camera import Camera
from neuralpets_core.formats.dataset import read_dataset


def test_eyes_converge_and_only_what_differs_between_them_counts():
    camera = Camera(np.eye(4), 40, 4, (50, 50), (20, 2))
    other, y, x = eye(camera, 0.3, 2.0), *np.indices((4, 40)).reshape(2, -1)
    point = np.array([[0.1, 0, 2]])
    np.testing.assert_allclose(other.project(point)[0], camera.project(point)[0])

    def wall(seen_by, tint=0.0):
        """At a depth of 3, and coloured by its x in the world."""
        along = (x + 0.5 - seen_by.centre[0]) / 50 * 3 + seen_by.world_from_camera[0, 3]
        colour = torch.tensor(along + tint).float()[:, None].expand(-1, 3)
        return EyeImage(
            seen_by, torch.tensor(x), torch.tensor(y), colour, torch.ones(160), torch.full((160,), 3.0)
        )

    same = disagreement(wall(camera), wall(other))
    assert len(same) > 130 and same.abs().max() < 1e-5
    assert torch.allclose(disagreement(wall(camera), wall(other, 0.1)), torch.tensor(-0.1), atol=1e-5)
    assert not len(disagreement(wall(camera), replace(wall(other), depth=torch.full((160,), 2.5))))


def test_a_pair_drawn_at_once_is_the_two_drawn_in_turn(converted):
    renderer, dataset = (
        api.Renderer(api.load_pet(converted / "tiny.pet")),
        read_dataset(converted / "tiny.dataset"),
    )
    posed, cameras = (
        renderer.pose(dataset.poses[0]),
        [eye(dataset.views[0].camera, s, 3) for s in (-0.1, 0.1)],
    )
    for frame, camera in zip(renderer.render_all(posed, cameras), cameras, strict=True):
        assert frame.rgba.any() and np.array_equal(frame.rgba, renderer.render(posed, camera).rgba)


def test_render_puts_the_left_eye_on_the_left(converted, tmp_path):
    (path,) = api.render(
        converted / "tiny.pet", converted / "tiny ü.blend", tmp_path, frames=[1], stereo=True
    )
    left, right = np.hsplit(np.asarray(Image.open(path))[..., 3].sum(axis=0, dtype=float), 2)
    # The animal is beyond the default plane of convergence, so each eye sees it shifted to its own side.
    assert (
        len(left) == 64
        and 0.1 < np.average(range(64), weights=right) - np.average(range(64), weights=left) < 3
    )
