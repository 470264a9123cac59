"""The light is fixed in the world: it does not turn with the pet."""

from dataclasses import replace

import numpy as np
import pytest

from neuralpets import api
from neuralpets.diagnostics.synthetic_pet import NO_STRANDS, bent, camera, ellipsoid, pet_of, rigid, skin_of
from neuralpets.io.images import read_view
from neuralpets.kernels import channels


@pytest.mark.parametrize("turn", [(0, 0, np.pi), (0, 0, np.pi / 2), (0.4, 2.0, -0.7)])
def test_the_side_of_a_turned_ball_that_faces_the_light_is_the_lit_one(turn):
    vertices, triangles = ellipsoid((1, 1, 1))
    ball = pet_of(skin_of(vertices, triangles, np.zeros(len(vertices))), NO_STRANDS, [bent(0)])
    renderer = api.Renderer(ball, "cpu")
    posed = renderer.pose(bent(0, rigid(turn)))
    features = renderer.lay_out(posed, camera())[1].numpy()
    positions = posed.points[: len(features), 0, :3].numpy()
    cosine = positions @ ball.key_light / np.linalg.norm(positions, axis=1)
    assert np.abs(features[:, channels.NORMAL_DOT_LIGHT] - cosine).mean() < 0.1


def test_a_trained_pet_is_shaded_as_cycles_shades_it_only_when_it_faces_the_same_way(converted_volume):
    renderer = api.Renderer(api.load_pet(converted_volume / "tiny.pet"), "cpu")
    dataset = api.read_dataset(converted_volume / "tiny.dataset")

    def error(view, angle):
        """The camera turns with the pet, so that only the light differs in the picture."""
        turn, pose = rigid((0, 0, angle)), dataset.poses[view.pose]
        vertices = (pose.vertices @ turn[:3, :3].T).astype(np.float32)
        posed = renderer.pose(replace(pose, world_from_rig=turn @ pose.world_from_rig, vertices=vertices))
        turned_camera = replace(view.camera, world_from_camera=turn @ view.camera.world_from_camera)
        pair = np.stack([renderer.render(posed, turned_camera).rgba, read_view(view)])
        opaque = pair[:, (pair[..., 3] > 0.9).all(axis=0)]
        rendered, reference = opaque[..., :3] / opaque[..., 3:]
        assert len(rendered) > 50
        return np.square(rendered - reference).mean()

    held_out = [view for view in dataset.views if view.held_out]
    same, opposite = (sum(error(view, angle) for view in held_out) for angle in (0, np.pi))
    assert opposite > 1.4 * same  # they would be equal if the light turned with the pet
