from dataclasses import replace

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from neuralpets.diagnostics.synthetic_pet import (
    NO_STRANDS,
    bent,
    camera,
    ellipsoid,
    pet_of,
    random_pet,
    rigid,
    sausage,
    skin_of,
)
from neuralpets.kernels.channels import NODE_DENSITY
from neuralpets.kernels.layout import BRICK
from neuralpets.rendering.renderer import Renderer
from neuralpets.volume.lattice import node_indices
from neuralpets.volume.prune import pruned
from neuralpets.volume.surface import weld
from neuralpets_core.animal import Pose
from neuralpets_core.errors import PetError

coordinate = st.floats(-3, 3)
vector = st.tuples(coordinate, coordinate, coordinate)


def corners(pet, pose):
    return Renderer(pet, "cpu").pose(pose).points[: pet.binding.corner_count, 0, :3].numpy()


def alpha(pet, pose, view):
    renderer = Renderer(pet, "cpu")
    return renderer.render(renderer.pose(pose), view).rgba[..., NODE_DENSITY]


def test_at_rest_the_corners_lie_on_the_lattice():
    volume = random_pet().volume
    offsets = np.array([[k & 1, k >> 1 & 1, k >> 2] for k in range(8)])
    origins = (
        corners(random_pet(), bent(0))[volume.corners]
        - (volume.cells.numpy()[:, None] + offsets) * BRICK * volume.voxel
    )
    assert np.ptp(origins.reshape(-1, 3), axis=0).max() < 1e-5


@settings(max_examples=25, deadline=None, derandomize=True)
@given(vector, vector, st.floats(0.01, 100), st.booleans())
def test_the_volume_follows_any_object_transform(rotation_vector, translation, scale, mirrored):
    world = rigid(rotation_vector, translation, -scale if mirrored else scale)
    expected = corners(random_pet(), bent()) @ world[:3, :3].T + translation
    assert np.abs(corners(random_pet(), bent(world=world)) - expected).max() < 2e-4 * (scale + 1)


def test_split_faces_and_an_inside_out_mesh_make_the_same_skin():
    vertices, triangles = ellipsoid()
    whole = weld(vertices, triangles, [])
    loose = vertices[triangles[:, ::-1]].reshape(-1, 3)
    welded = weld(loose, np.arange(len(loose)).reshape(-1, 3), [])
    order = [np.lexsort(surface.vertices.T) for surface in (whole, welded)]
    assert np.allclose(whole.normals[order[0]], welded.normals[order[1]], atol=2e-3)
    assert (np.einsum("vx,vx->v", welded.normals, welded.vertices) > 0).all()


def test_vertices_that_part_in_a_pose_are_not_welded():
    vertices, triangles = ellipsoid()
    twice, faces = np.vstack([vertices, vertices]), np.vstack([triangles, triangles + len(vertices)])
    apart = np.vstack([vertices, vertices + 1])
    assert len(weld(twice, faces, [apart]).vertices) == 2 * len(weld(twice, faces, [twice]).vertices)


def test_limbs_that_touch_at_rest_leave_no_density_between_them_when_apart():
    (left, faces), (right, _) = (ellipsoid((0.12, 0.12, 1.0), (x, 0, 0)) for x in (-0.13, 0.13))
    skin = skin_of(
        np.vstack([left, right]), np.vstack([faces, faces + len(left)]), np.repeat([0.0, 1.0], len(left))
    )
    apart = Pose(np.eye(4), np.stack([rigid(translation=(-0.6, 0, 0)), rigid(translation=(0.6, 0, 0))]))
    view = camera((0, -4, 0), 100, 100, orthographic=True)
    image = alpha(pet_of(skin, NO_STRANDS, [apart], resolution=60), apart, view)
    (x_left, row), (x_right, _) = view.project(np.array([[-0.73, 0, 0], [0.73, 0, 0]]))[0].astype(int)
    assert image[row, x_left] > 0.99 and image[row, x_right] > 0.99
    assert image[:, x_left + 7 : x_right - 6].max() < 0.02


@pytest.mark.parametrize("angle", [0.0, 0.6, -1.1])
@pytest.mark.parametrize("eye", [(0, -0.001, 3), (0, -3, 0), (2, 1, 1.5)])
def test_a_bent_skin_has_no_cracks_in_close_up(angle, eye):
    from scipy import ndimage

    image = alpha(
        pet_of(sausage()[0], NO_STRANDS, [bent(0.7)], resolution=64), bent(angle), camera(eye, 400, 400)
    )
    inside = ndimage.binary_erosion(ndimage.binary_fill_holes(image > 0.5), iterations=10)
    assert inside.sum() > 5000
    assert image[inside].min() > 0.95


def test_seeded_density_is_the_cross_section_of_the_strands():
    skin, strands = sausage()
    cross_sections = []
    for volume in (pet_of(skin, fur, [bent()], resolution=60).volume for fur in (strands, NO_STRANDS)):
        first = np.unique(node_indices(volume.corners.numpy()), return_index=True)[1]
        cross_sections.append(
            float(volume.voxels[..., NODE_DENSITY].reshape(-1)[first].float().sum()) * volume.voxel**2
        )
    lengths = np.linalg.norm(np.diff(strands.points, axis=1), axis=2)
    # The faint margin adds a little to both.
    assert cross_sections[0] - cross_sections[1] == pytest.approx(lengths.sum() * 0.012, rel=0.05)


def test_pruning_leaves_the_picture_as_it_was():
    pet = random_pet()
    voxels = pet.volume.voxels.clone()
    voxels[..., NODE_DENSITY][voxels[..., NODE_DENSITY].abs() < 0.02] = 0
    voxels[::3, ..., 3] = -0.1
    pet = replace(pet, volume=replace(pet.volume, voxels=voxels))
    binding, volume, _ = pruned(pet.binding, pet.volume)
    renderers = Renderer(pet, "cpu"), Renderer(replace(pet, binding=binding, volume=volume), "cpu")
    before, after = (renderer.render(renderer.pose(bent()), camera()).rgba for renderer in renderers)
    assert len(volume.cells) <= len(pet.volume.cells) * 2 // 3
    assert torch.count_nonzero(volume.voxels) < torch.count_nonzero(
        voxels[voxels[..., NODE_DENSITY].flatten(1).amax(1) > 0]
    )
    assert before.max() > 0.99 and np.abs(before - after).max() < 1e-5


def test_a_resolution_beyond_the_limit_is_refused_before_any_work():
    ball = skin_of(*ellipsoid((1, 1, 1)), np.zeros(24 * 17))
    with pytest.raises(PetError, match="Try --resolution 1"):
        pet_of(ball, NO_STRANDS, [bent()], resolution=2048)
