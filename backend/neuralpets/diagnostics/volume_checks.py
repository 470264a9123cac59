"""The volume's kernels against their torch twins, on a synthetic pet."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache

import numpy as np
import torch
from torch import Tensor

from ..kernels import channels, march, twins, warp
from ..kernels.cpu import cpu_kernels
from ..kernels.device import Kernels
from ..kernels.layout import TILE
from ..kernels.optimise import AdamSettings, NodeTable, regularise_voxels, step_nodes
from ..rendering.shaders import Pixels
from ..volume.lattice import node_indices
from ..volume.renderer import VolumeRenderer
from .comparison import CheckResult, holds
from .synthetic_pet import bent, camera, random_pet, rigid

CAMERAS = {
    "perspective": camera(),
    "orthographic": camera(orthographic=True, near=-50.0),
    "cut by the near plane": camera(eye=(0.2, -0.6, 0.1), near=0.3, zoom=0.5, width=24, height=19),
}
POSE = bent(0.6, rigid((0.1, 0.2, 0.3), (0.05, 0, 0), 1.1))


def _seeded(seed: int) -> torch.Generator:
    return torch.Generator().manual_seed(seed)


def check_warp_and_light(kernels: Kernels) -> Iterator[CheckResult]:
    binding, device = random_pet().binding, kernels.device
    on_device = binding.to(device)
    bones = torch.eye(4)[:, 1:] + 0.2 * torch.randn(3, 4, 3, generator=_seeded(1))
    bones = torch.nn.functional.pad(bones, (0, 1))
    vertices = twins.skin_vertices(binding, bones).contiguous()
    yield CheckResult("vertices", warp.skin_vertices(kernels, on_device, bones.to(device)), vertices)
    anchors = twins.orient_anchors(binding, vertices, -1.0)
    yield CheckResult("anchors", warp.orient_anchors(kernels, on_device, vertices.to(device), -1.0), anchors)
    points = twins.warp_points(binding, anchors, 1.3)
    yield CheckResult("points", warp.warp_points(kernels, on_device, anchors.to(device), 1.3), points)
    probes, light = points[binding.corner_count :], torch.tensor([0.6, 0, 0.8])
    occlusion = warp.occlude(kernels, probes.to(device), on_device.disc_areas, light.to(device))
    yield CheckResult("occlusion", occlusion, twins.occlude(probes, binding.disc_areas, light), 1e-3)


def check_corner_features(kernels: Kernels) -> Iterator[CheckResult]:
    pet, renderer = random_pet(), VolumeRenderer(random_pet(), kernels)
    posed = renderer.pose(POSE)
    for name, seen_by in CAMERAS.items():
        bins, features = renderer.lay_out(posed, seen_by)
        view = replace(bins.view, packed=bins.view.packed.cpu())
        coefficients = pet.volume.coefficients.clone().requires_grad_()
        points, occlusion = posed.points.cpu(), posed.occlusion.cpu()
        expected = twins.evaluate_corners(view, pet.binding, points, occlusion, coefficients)
        yield CheckResult(f"features, {name}", features, expected)
        incoming = torch.randn(len(features), 4, generator=_seeded(2))
        expected[:, channels.LEARNED].backward(incoming)
        gradient = march.evaluate_corners_backward(
            kernels, bins.view, posed.points, incoming.to(kernels.device)
        )
        assert coefficients.grad is not None
        yield CheckResult(f"gradient, {name}", gradient, coefficients.grad)


def check_projection_and_sorting(kernels: Kernels) -> Iterator[CheckResult]:
    renderer = VolumeRenderer(random_pet(), kernels)
    posed = renderer.pose(POSE)
    for name, seen_by in CAMERAS.items():
        bins, _ = renderer.lay_out(posed, seen_by)
        view, rectangles = replace(bins.view, packed=bins.view.packed.cpu()), bins.rectangles.cpu()
        placements, expected = twins.place_bricks(view, random_pet().volume, posed.points.cpu(), posed.scale)
        visible = rectangles[:, 2] > 0
        yield holds(f"enough bricks are seen, {name}", visible.sum() > 10)
        ours, theirs, distance = bins.placements.cpu()[visible], placements[visible], twins.DISTANCE
        yield CheckResult(f"placements, {name}", ours[:, :distance], theirs[:, :distance], 1e-3, scale=1)
        yield CheckResult(
            f"depth order, {name}", ours[:, distance].argsort(), theirs[:, distance].argsort(), 0
        )
        if "near" not in name:
            yield CheckResult(f"rectangles, {name}", rectangles, expected, 0)
        lists = twins.sort_into_tiles(view, bins.placements.cpu(), rectangles)
        yield CheckResult(f"tile sizes, {name}", bins.starts.diff(), torch.tensor([len(t) for t in lists]), 0)
        yield CheckResult(f"tile lists, {name}", bins.bricks, torch.cat(lists), 0)


@cache
def twin_march(name: str) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """The image, its random weights, and their gradients for the voxels and the learned features.

    The whole frame is each brick's rectangle, so that a rectangle cut too small shows.
    """
    pet, renderer, seen_by = random_pet(), VolumeRenderer(random_pet(), cpu_kernels()), CAMERAS[name]
    posed = renderer.pose(POSE)
    bins, features = renderer.lay_out(posed, seen_by)
    placements, rectangles = twins.place_bricks(bins.view, pet.volume, posed.points, posed.scale)
    rectangles[rectangles[:, 2] > 0] = torch.tensor([0, 0, seen_by.width, seen_by.height]).int()
    voxels, features = pet.volume.voxels.float().requires_grad_(), features.requires_grad_()
    image = twins.march(bins.view, placements, rectangles, voxels, features[pet.volume.corners])
    weights = torch.randn(image.shape, generator=_seeded(3))
    d_voxels, d_features = torch.autograd.grad(image, (voxels, features), weights)
    return image.detach(), weights, d_voxels, d_features[:, channels.LEARNED]


def _as_image(bins: march.TileBins, gathered: Tensor) -> Tensor:
    view = bins.view
    tiles = torch.zeros(view.tiles_down * view.tiles_across, TILE, TILE, channels.RAY_COUNT)
    tiles[bins.tiles.cpu()] = gathered.cpu().view(-1, TILE, TILE, channels.RAY_COUNT)
    image = tiles.unflatten(0, (view.tiles_down, -1)).transpose(1, 2).flatten(2, 3).flatten(0, 1)
    return image[: view.camera.height, : view.camera.width]


def check_march(kernels: Kernels) -> Iterator[CheckResult]:
    renderer = VolumeRenderer(random_pet(), kernels)
    for name, seen_by in CAMERAS.items():
        image, weights, d_voxels, d_learned = twin_march(name)
        bins, features = renderer.lay_out(renderer.pose(POSE), seen_by)
        gathered = march.march(kernels, bins, renderer.volume, features)
        yield CheckResult(f"rays, {name}", _as_image(bins, gathered), image, 3e-4)
        pixels, incoming = Pixels.covered(bins, gathered), torch.zeros_like(gathered)
        incoming[pixels.rays] = weights.to(kernels.device)[pixels.y, pixels.x]
        gradient = march.VoxelGradient.zeros(renderer.volume)
        learned = march.march_backward(kernels, bins, renderer.volume, features, gathered, incoming, gradient)
        yield CheckResult(f"features' gradient, {name}", learned, d_learned, 1e-3)
        for channel in range(4):
            ours, theirs = gradient.values[..., channel], d_voxels[..., channel]
            yield CheckResult(f"voxels' gradient {channel}, {name}", ours, theirs, 2e-3)
        yield holds(f"touched bricks, {name}", gradient.touched[gradient.values.flatten(1).any(dim=1)] != 0)


def check_shader(kernels: Kernels) -> Iterator[CheckResult]:
    renderer = VolumeRenderer(random_pet(), kernels)
    posed = renderer.pose(POSE)
    for name, seen_by in CAMERAS.items():
        bins, features = renderer.lay_out(posed, seen_by)
        gathered = march.march(kernels, bins, renderer.volume, features)
        pixels = Pixels.covered(bins, gathered)
        with torch.no_grad():
            shaded = renderer.shader(gathered[pixels.rays], pixels)
        depth = gathered[pixels.rays, channels.DEPTH] / gathered[pixels.rays, channels.ALPHA]
        colour = shaded.colour * shaded.alpha[:, None] * random_pet().brightness
        expected = torch.zeros(seen_by.height, seen_by.width, 5)
        expected[pixels.y.cpu(), pixels.x.cpu()] = torch.column_stack([colour, shaded.alpha, depth]).cpu()
        frame = renderer.render(posed, seen_by, antialias=False)
        yield CheckResult(f"frame, {name}", torch.from_numpy(np.dstack([frame.rgba, frame.depth])), expected)


def check_regulariser(kernels: Kernels) -> Iterator[CheckResult]:
    volume = random_pet().volume
    gradient = march.VoxelGradient.zeros(volume.to(kernels.device))
    gradient.touched[::2] = 1
    regularise_voxels(kernels, volume.to(kernels.device), gradient, 0.7, 0.2)
    yield CheckResult("touched bricks", gradient.values[::2], twins.regularise_voxels(volume, 0.7, 0.2)[::2])
    yield holds("other bricks are left alone", gradient.values[1::2] == 0)


def check_optimiser(kernels: Kernels) -> Iterator[CheckResult]:
    volume, device, generator = random_pet().volume, kernels.device, _seeded(4)
    nodes = torch.from_numpy(node_indices(volume.corners.numpy())).long()
    voxels = volume.voxels.clone().to(device)
    table = NodeTable.of(voxels, nodes)
    table.state[:, 1:] = torch.rand(len(table.state), 2, 4, generator=generator).to(device)
    before, touched = table.state.cpu().clone(), torch.rand(len(nodes), generator=generator) < 0.5
    has_gradient = (torch.rand(nodes.shape, generator=generator) < 0.3) & touched.view(-1, 1, 1, 1)
    values = torch.randn(voxels.shape, generator=generator) * has_gradient[..., None]
    total = torch.zeros(len(before), 4).index_add_(0, nodes.reshape(-1), values.view(-1, 4))
    gradient = march.VoxelGradient(values.to(device), touched.int().to(device))
    adam = AdamSettings(0.5, 2.0, 0.1, 0.8, 0.9, 0.01)
    step_nodes(kernels, table, gradient, adam, voxels)
    yield CheckResult("nodes", table.state, twins.step_nodes(before, total, adam), 1e-5)
    stepped, reached = table.state.cpu()[nodes, 0].half(), total.any(dim=1)[nodes]
    yield CheckResult("voxels", voxels, torch.where(reached[..., None], stepped, volume.voxels), 0)
    yield holds("the gradient is cleared", ~(gradient.values.any() | gradient.touched.any()))
