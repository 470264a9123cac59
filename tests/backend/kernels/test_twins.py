"""Every kernel against its torch twin, on every target."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import torch
from synthetic_pet import bent, camera, random_pet, rigid
from torch.testing import assert_close

from neuralpets.kernels import channels, march, twins, warp
from neuralpets.kernels.layout import TILE
from neuralpets.kernels.optimise import AdamSettings, NodeTable, regularise_voxels, step_nodes
from neuralpets.rendering.renderer import Renderer
from neuralpets.rendering.shaders import Pixels
from neuralpets.volume.lattice import node_indices

CPU = torch.device("cpu")
CAMERAS = {
    "perspective": camera(),
    "orthographic": camera(orthographic=True, near=-50.0),
    "cut by the near plane": camera(eye=(0.2, -0.6, 0.1), near=0.3, zoom=0.5, width=24, height=19),
}
POSE = bent(0.6, rigid((0.1, 0.2, 0.3), (0.05, 0, 0), 1.1))


def close(actual, expected, tolerance=1e-4):
    assert expected.abs().max() > 0
    assert_close(
        actual.cpu(), expected, rtol=tolerance, atol=tolerance * float(expected.detach().abs().max())
    )


def as_image(bins, gathered):
    view = bins.view
    tiles = torch.zeros(view.tiles_down * view.tiles_across, TILE, TILE, channels.RAY_COUNT)
    tiles[bins.tiles.cpu()] = gathered.cpu().view(-1, TILE, TILE, channels.RAY_COUNT)
    image = (
        tiles.unflatten(0, (view.tiles_down, -1))
        .transpose(1, 2)
        .reshape(view.tiles_down * TILE, -1, channels.RAY_COUNT)
    )
    return image[: view.camera.height, : view.camera.width]


def test_warp_and_light(kernels):
    binding = random_pet().binding
    on_device, device = binding.to(kernels.device), kernels.device
    torch.manual_seed(1)
    bones = torch.nn.functional.pad(torch.eye(4)[:, 1:] + 0.2 * torch.randn(3, 4, 3), (0, 1))
    vertices = twins.skin_vertices(binding, bones).contiguous()
    close(warp.skin_vertices(kernels, on_device, bones.to(device)), vertices)
    anchors = twins.orient_anchors(binding, vertices, -1.0)
    close(warp.orient_anchors(kernels, on_device, vertices.to(device), -1.0), anchors)
    points = twins.warp_points(binding, anchors, 1.3)
    close(warp.warp_points(kernels, on_device, anchors.to(device), 1.3), points)
    probes, light = points[binding.corner_count :], torch.tensor([0.6, 0, 0.8])
    occlusion = warp.occlude(kernels, probes.to(device), on_device.disc_areas, light.to(device))
    close(occlusion, twins.occlude(probes, binding.disc_areas, light), 1e-3)


@pytest.mark.parametrize("name", CAMERAS)
def test_corner_features_forward_and_backward(kernels, name):
    pet, renderer = random_pet(), Renderer(random_pet(), kernels)
    posed = renderer.pose(POSE)
    bins, features = renderer.lay_out(posed, CAMERAS[name])
    view, coefficients = (
        replace(bins.view, packed=bins.view.packed.cpu()),
        pet.volume.coefficients.clone().requires_grad_(),
    )
    expected = twins.evaluate_corners(
        view, pet.binding, posed.points.cpu(), posed.occlusion.cpu(), coefficients
    )
    close(features, expected)
    gradient = torch.randn(len(features), 4, generator=torch.Generator().manual_seed(2))
    expected[:, channels.LEARNED].backward(gradient)
    close(
        march.evaluate_corners_backward(kernels, bins.view, posed.points, gradient.to(kernels.device)),
        coefficients.grad,
    )


@pytest.mark.parametrize("name", CAMERAS)
def test_brick_projection_and_tile_sorting(kernels, name):
    renderer = Renderer(random_pet(), kernels)
    posed = renderer.pose(POSE)
    bins, _ = renderer.lay_out(posed, CAMERAS[name])
    view, rectangles = replace(bins.view, packed=bins.view.packed.cpu()), bins.rectangles.cpu()
    placements, expected = twins.place_bricks(view, random_pet().volume, posed.points.cpu(), posed.scale)
    visible = rectangles[:, 2] > 0
    assert visible.sum() > 10
    assert_close(
        bins.placements.cpu()[visible, : twins.DISTANCE],
        placements[visible, : twins.DISTANCE],
        rtol=1e-3,
        atol=1e-3,
    )
    assert torch.equal(
        bins.placements.cpu()[visible, twins.DISTANCE].argsort(),
        placements[visible, twins.DISTANCE].argsort(),
    )
    if "near" not in name:
        assert torch.equal(rectangles, expected)
    lists = bins.bricks.cpu().split(bins.starts.diff().tolist())
    assert [t.tolist() for t in lists] == [
        t.tolist() for t in twins.sort_into_tiles(view, bins.placements.cpu(), rectangles)
    ]


@cache
def twin_march(name):
    """With the whole frame as each brick's rectangle, so that a rectangle cut too small shows."""
    pet, renderer = random_pet(), Renderer(random_pet(), "cpu")
    posed = renderer.pose(POSE)
    bins, features = renderer.lay_out(posed, CAMERAS[name])
    placements, rectangles = twins.place_bricks(bins.view, pet.volume, posed.points, posed.scale)
    rectangles[rectangles[:, 2] > 0] = torch.tensor([0, 0, CAMERAS[name].width, CAMERAS[name].height]).int()
    voxels, features = pet.volume.voxels.float().requires_grad_(), features.requires_grad_()
    image = twins.march(bins.view, placements, rectangles, voxels, features[pet.volume.corners])
    weights = torch.randn(image.shape, generator=torch.Generator().manual_seed(3))
    image.backward(weights)
    return image.detach(), weights, voxels.grad, features.grad[:, channels.LEARNED]


@pytest.mark.parametrize("name", CAMERAS)
def test_march_forward_and_backward(kernels, name):
    image, weights, voxel_gradient, learned_gradient = twin_march(name)
    alpha = image[..., channels.ALPHA]
    assert (alpha > 0.99).sum() > 20 and ((alpha > 0.05) & (alpha < 0.9)).sum() > 3
    renderer = Renderer(random_pet(), kernels)
    bins, features = renderer.lay_out(renderer.pose(POSE), CAMERAS[name])
    gathered = march.march(kernels, bins, renderer.volume, features)
    close(as_image(bins, gathered), image, 3e-4)

    pixels, incoming = Pixels.covered(bins, gathered), torch.zeros_like(gathered)
    incoming[pixels.rays] = weights.to(kernels.device)[pixels.y, pixels.x]
    gradient = march.VoxelGradient.zeros(renderer.volume)
    close(
        march.march_backward(kernels, bins, renderer.volume, features, gathered, incoming, gradient),
        learned_gradient,
        1e-3,
    )
    for channel in range(4):
        close(gradient.values[..., channel], voxel_gradient[..., channel], 2e-3)
    assert gradient.touched[gradient.values.flatten(1).any(dim=1)].all()


@pytest.mark.parametrize("name", CAMERAS)
def test_shader(kernels, name):
    renderer = Renderer(random_pet(), kernels)
    posed = renderer.pose(POSE)
    bins, features = renderer.lay_out(posed, CAMERAS[name])
    gathered = march.march(kernels, bins, renderer.volume, features)
    pixels = Pixels.covered(bins, gathered)
    with torch.no_grad():
        shaded = renderer.shader(gathered[pixels.rays], pixels)
    expected, at = torch.zeros(CAMERAS[name].height, CAMERAS[name].width, 5), (pixels.y.cpu(), pixels.x.cpu())
    depth = gathered[pixels.rays, channels.DEPTH] / gathered[pixels.rays, channels.ALPHA]
    colour = shaded.colour * shaded.alpha[:, None] * random_pet().brightness
    expected[at] = torch.cat([colour, shaded.alpha[:, None], depth[:, None]], dim=1).cpu()
    frame = renderer.render(posed, CAMERAS[name], antialias=False)
    close(torch.from_numpy(np.dstack([frame.rgba, frame.depth])), expected)


def test_regulariser(kernels):
    volume = random_pet().volume
    gradient = march.VoxelGradient.zeros(volume.to(kernels.device))
    gradient.touched[::2] = 1
    regularise_voxels(kernels, volume.to(kernels.device), gradient, 0.7, 0.2)
    close(gradient.values[::2], twins.regularise_voxels(volume, 0.7, 0.2)[::2])
    assert not gradient.values[1::2].any()


def test_optimiser_steps_only_the_nodes_that_were_reached(kernels):
    volume = random_pet().volume
    nodes = torch.from_numpy(node_indices(volume.corners.numpy())).long()
    torch.manual_seed(4)
    voxels = volume.voxels.clone().to(kernels.device)
    table = NodeTable.of(voxels, nodes)
    table.state[:, 1:] = torch.rand(len(table.state), 2, 4).to(kernels.device)
    before, touched = table.state.cpu().clone(), torch.rand(len(nodes)) < 0.5
    values = (
        torch.randn(voxels.shape) * (torch.rand(nodes.shape) < 0.3)[..., None] * touched.view(-1, 1, 1, 1, 1)
    )
    total = torch.zeros(len(before), 4).index_add_(0, nodes.reshape(-1), values.view(-1, 4))
    gradient = march.VoxelGradient(values.to(kernels.device), touched.int().to(kernels.device))
    adam = AdamSettings(0.5, 2.0, 0.1, 0.8, 0.9, 0.01)
    step_nodes(kernels, table, gradient, adam, voxels)
    expected, reached = twins.step_nodes(before, total, adam), total.any(dim=1)[nodes]
    close(table.state, expected, 1e-5)
    assert torch.equal(voxels.cpu()[reached], table.state.cpu()[nodes, 0].half()[reached])
    assert torch.equal(voxels.cpu()[~reached], volume.voxels[~reached])
    assert not gradient.values.any() and not gradient.touched.any()


@pytest.mark.parametrize("bad_value", [np.nan, np.inf, 1e30, 0.0])
def test_a_broken_pose_cannot_crash_a_kernel(kernels, bad_value):
    renderer, rng = Renderer(random_pet(), kernels), np.random.default_rng(5)
    vertices = rng.normal(size=(random_pet().skin_parts[0].vertex_count, 3)).astype(np.float32)
    vertices[rng.random(vertices.shape) < 0.02] = bad_value
    with np.errstate(all="ignore"):
        frame = renderer.render(renderer.pose(replace(POSE, vertices=vertices)), CAMERAS["perspective"])
    assert frame.rgba.shape == (37, 53, 4)
    assert np.nanmax(frame.rgba[..., 3]) <= 1
