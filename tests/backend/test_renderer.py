from dataclasses import replace

import numpy as np
import pytest
import torch

from neuralpets.diagnostics.synthetic_pet import (
    NO_STRANDS,
    SKELETON,
    bent,
    camera,
    pet_of,
    random_pet,
    rigid,
    sausage,
)
from neuralpets.rendering.renderer import Renderer
from neuralpets.rendering.shaders import Pixels, _WindowSum
from neuralpets_core.animal import posed_vertices
from neuralpets_core.errors import PetError


def draw(pet, pose, view, **options):
    renderer = Renderer(pet, "cpu")
    return renderer.render(renderer.pose(pose), view, **options)


@pytest.mark.parametrize("orthographic", [False, True])
def test_outline_and_depth_are_those_of_the_skin(orthographic):
    pet = pet_of(sausage()[0], NO_STRANDS, [bent()], resolution=100)
    view = camera((0, -3, 0), 120, 90, orthographic)
    frame = draw(pet, bent(0), view)
    (x, y), alpha = view.project(np.zeros((1, 3)))[0][0], frame.rgba[..., 3]
    rows, columns = np.indices(alpha.shape) + 0.5
    assert np.average(columns, weights=alpha) == pytest.approx(x, abs=0.2)
    assert np.average(rows, weights=alpha) == pytest.approx(y, abs=0.2)
    assert frame.depth[int(y), int(x)] == pytest.approx(2.7, abs=1.5 * pet.volume.voxel)
    area = np.pi * 0.3 * np.prod(view.focal) / (1 if orthographic else 9)
    assert alpha.sum() == pytest.approx(area, rel=0.06)
    left, top, right, bottom = frame.box
    assert alpha[top:bottom, left:right].sum() == pytest.approx(alpha.sum())


def test_bones_alone_pose_it_as_the_mesh_does():
    pose = bent(0.5, rigid((0.3, 0, 0.2), scale=0.9))
    with_mesh = replace(pose, vertices=posed_vertices(SKELETON, sausage()[0], pose).astype(np.float32))
    assert (
        np.abs(draw(random_pet(), pose, camera()).rgba - draw(random_pet(), with_mesh, camera()).rgba).max()
        < 0.01
    )


@pytest.mark.parametrize("scale", [0.01, 100.0])
def test_a_scaled_scene_gives_the_same_picture(scale):
    scaled = draw(
        random_pet(), bent(world=rigid(scale=scale)), camera(eye=np.array([0.6, -3.0, 1.2]) * scale)
    )
    plain = draw(random_pet(), bent(), camera())
    assert np.abs(scaled.rgba - plain.rgba).max() < 0.01
    assert np.allclose(
        scaled.depth[plain.rgba[..., 3] > 0.5] / scale, plain.depth[plain.rgba[..., 3] > 0.5], rtol=1e-3
    )


@pytest.mark.parametrize("shader", ["fast", "light", "unet"])
def test_a_distant_animal_is_the_average_of_a_near_one(shader):
    pet, view = random_pet(shader), camera(width=72, height=48)
    pet = replace(pet, pixel_size=3.3 / view.focal[0])
    near, far = draw(pet, bent(), view), draw(pet, bent(), view.resized(24, 16))
    assert np.abs(near.rgba.reshape(16, 3, 24, 3, 4).mean(axis=(1, 3)) - far.rgba).max() < 1e-3
    assert np.abs(far.rgba - draw(pet, bent(), view.resized(24, 16), antialias=False).rgba).max() > 0.05


@pytest.mark.parametrize("shader", ["fast", "light"])
def test_an_animal_out_of_sight_gives_an_empty_frame(shader):
    frame = draw(random_pet(shader), bent(), camera(target=(0, -9, 0)))
    assert not frame.rgba.any() and not frame.depth.any() and frame.box == (0, 0, 0, 0)


def test_the_picture_does_not_depend_on_the_number_of_threads():
    before = torch.get_num_threads()
    try:
        pictures = [
            torch.set_num_threads(n) or draw(random_pet(), bent(), camera(width=200, height=150)).rgba
            for n in (1, 2)
        ]
    finally:
        torch.set_num_threads(before)
    assert np.array_equal(*pictures)


def test_a_pose_of_another_rig_is_refused():
    with pytest.raises(PetError, match="2 bones"):
        draw(random_pet(), replace(bent(), rig_from_bone=np.eye(4)[None]), camera())
    with pytest.raises(PetError, match="vertices"):
        draw(random_pet(), replace(bent(), vertices=np.zeros((5, 3), np.float32)), camera())


def test_the_sparse_convolution_has_the_gradient_of_a_plain_gather():
    torch.manual_seed(0)
    y, x = (torch.rand(9, 11) < 0.6).nonzero().T
    neighbours = Pixels(x, x, y, x).neighbours()
    taps, weights = torch.randn(len(x) + 1, 36, requires_grad=True), torch.randn(len(x), 4)
    plain = sum(taps[neighbours[k], 4 * k : 4 * k + 4] for k in range(9))
    quick = _WindowSum.apply(taps, neighbours)
    torch.testing.assert_close(quick, plain)
    gradients = [torch.autograd.grad(result, taps, weights)[0][:-1] for result in (quick, plain)]
    torch.testing.assert_close(*gradients)
