"""Each kernel said again in plain torch, as its specification. Gradients come from autograd."""

import torch
from torch import Tensor
from torch.nn.functional import normalize, pad

from ..volume.records import Binding, Volume
from . import layout as sizes
from .layout import BRICK, DENSITY_COMB, EDGE_CONTRAST
from .march import ALPHA, DEPTH, GATHERED, View
from .optimise import NodeStep

_BITS = torch.tensor([[k & 1, k >> 1 & 1, k >> 2] for k in range(8)])
_SIGNS = 2.0 * _BITS - 1


def _unit(vectors: Tensor) -> Tensor:
    return normalize(vectors, dim=-1, eps=1e-15)


def _dot(a: Tensor, b: Tensor) -> Tensor:
    return (a * b).sum(-1, keepdim=True)


def _trilinear(fractions: Tensor) -> Tensor:
    return torch.where(_BITS.bool(), fractions[..., None, :], 1 - fractions[..., None, :]).prod(-1)


def skin_vertices(binding: Binding, world_from_rest: Tensor) -> Tensor:
    blended = (world_from_rest[binding.bones] * binding.bone_weights[..., None, None]).sum(1)
    return (pad(binding.rest_vertices, (1, 0), value=1)[:, None] @ blended)[:, 0, :3]


def turn_anchors(binding: Binding, vertices: Tensor, handedness: float) -> Tensor:
    ring = vertices[binding.rings]
    u, v = torch.einsum("akt,akx->tax", binding.stencils, ring - ring[:, :1])
    normal = _unit(u.cross(v, dim=1))
    x = _unit(u + v.cross(normal, dim=1))
    frame = torch.stack([x, normal.cross(x, dim=1), normal * handedness], dim=1)
    return pad(torch.cat([ring[:, :1], binding.frame_from_rest[..., :3] @ frame], dim=1), (0, 1))


def carry_points(binding: Binding, anchors: Tensor, scale: float) -> Tensor:
    blended = (anchors[binding.roots] * binding.root_weights[..., None, None]).sum(1)
    turned = binding.rest_vectors[..., :3] @ blended[:, 1:]
    return torch.cat([blended[:, :1] + scale * turned[:, :1], turned[:, 1:], blended[:, 1:]], dim=1)


def occlude(probes: Tensor, disc_areas: Tensor, key_light: Tensor) -> Tensor:
    positions, normals, count = probes[:, 0, :3], probes[:, 1, :3], len(disc_areas)
    offsets = positions[:count] - positions[:, None]
    squared = _dot(offsets, offsets) + disc_areas[:, None] / torch.pi + 1e-30
    towards = offsets / squared.sqrt()
    solid_angle = _dot(-towards, normals[:count]).relu() * disc_areas[:, None] / squared
    facing, lobe = _dot(towards, normals[:, None]).relu(), _dot(towards, key_light).relu()
    lobes = [0.6 * facing, 1.2 * facing * towards[..., 2:].relu(), 1.6 * lobe**4, 5.4 * lobe**16]
    hidden = (solid_angle * torch.cat(lobes, dim=2)).sum(1)
    return 2 * hidden / (1 + hidden)


def view_corners(
    view: View, binding: Binding, points: Tensor, occlusion: Tensor, coefficients: Tensor
) -> Tensor:
    corners = points[: binding.corner_count, :, :3]
    position, normal, tangent = corners[:, :3].unbind(1)
    forward, eye, light = view.packed[2:5, :3]
    d = forward.expand_as(position) if view.camera.orthographic else _unit(position - eye)
    x, y, z = (corners[:, 3:] @ d[..., None]).unbind(1)
    basis = [torch.ones_like(x), x, y, z, x * y, y * z, z * x, (x * x - y * y) / 2, 0.75 * z * z - 0.25]
    learned = (torch.stack(basis, dim=1) * coefficients).sum(1)
    angles = [_dot(normal, d), _dot(tangent, light), _dot(tangent, d), tangent[:, 2:], _dot(normal, light)]
    hidden = (occlusion[binding.probes] * binding.probe_weights[..., None]).sum(1)
    return torch.cat([learned, normal, *angles, hidden], dim=1)


def place_bricks(view: View, volume: Volume, points: Tensor, scale: float) -> tuple[Tensor, Tensor]:
    """Unlike the kernel, it gives the whole frame to a brick that the near plane cuts."""
    camera, voxel, near = view.camera, volume.voxel * scale, float(view.packed[6, 1])
    corners = (points[volume.corners, 0, :3] - view.packed[3, :3]) @ view.packed[:3, :3].T  # camera space
    centre, axes = corners.mean(1), _SIGNS.T @ corners / (4 * BRICK)
    brick_from_camera = torch.linalg.inv_ex(axes).inverse  # for row vectors
    twists = (
        torch.stack([_SIGNS[:, terms].prod(1) for terms in ([0, 1], [0, 2], [1, 2], [0, 1, 2])]) @ corners / 8
    )
    miss = ((twists @ brick_from_camera).abs().sum(1) * sizes.SEAM_OVERLAP).clamp(max=sizes.MAX_OVERLAP)
    low, high = volume.bounds[:, 0, :3] - miss, volume.bounds[:, 1, :3] + miss
    swell = torch.linalg.det(axes / voxel).abs()[:, None]

    focal, middle = torch.tensor(camera.focal).float(), torch.tensor(camera.centre).float()
    per_x, per_y, forward = (brick_from_camera / pad(focal, (0, 1), value=1)[:, None]).unbind(1)
    first = per_x * (0.5 - middle[0]) + per_y * (0.5 - middle[1])
    origin, none = BRICK / 2 - (centre[:, None] @ brick_from_camera)[:, 0], torch.zeros_like(first)
    if camera.orthographic:
        rays = [origin + first, forward, per_x, none, per_y, none]
        heading, distance = torch.tensor([0.0, 0, 1]).expand_as(centre), centre[:, 2:]
    else:
        rays = [origin, forward + first, none, per_x, none, per_y]
        heading, distance = _unit(centre), _dot(centre, centre)
    local, slant = (heading[:, None] @ brick_from_camera)[:, 0], heading[:, 2:].clamp(min=0.2)
    along = _dot(_unit(local), (_unit(local)[:, None] @ volume.grain[..., :3])[:, 0])
    step = sizes.STEP * slant / local.norm(dim=1, keepdim=True)
    optical_scale = (1 - along).clamp(min=0.05).sqrt() / (slant * voxel * swell.clamp(0.3, 1.6))
    lanes = zip([*rays, low, high], (0, 1, 0, 0, 0, 0, near, 1e30), strict=True)
    vectors = [pad(vector, (0, 1), value=last) for vector, last in lanes]
    placements = torch.cat([*vectors, step, optical_scale, distance, 0 * step], dim=1)

    box = centre[:, None] + (torch.where(_BITS.bool(), high[:, None], low[:, None]) - BRICK / 2) @ axes
    pixels = box[..., :2] / (1 if camera.orthographic else box[..., 2:]) * focal + middle + 0.5
    frame = torch.tensor([camera.width, camera.height] * 2).float()
    rectangles = torch.cat([pixels.amin(1), pixels.amax(1)], dim=1).nan_to_num().clamp(0 * frame, frame)
    if not camera.orthographic:
        rectangles[box[..., 2].amin(1) < near] = frame * torch.tensor([0, 0, 1, 1])
    rectangles = rectangles.int()
    drawn = (
        (swell[:, 0] > 0.01)
        & (volume.bounds[:, 1, 0] > volume.bounds[:, 0, 0])
        & (box[..., 2].amax(1) > near)
    )
    return placements, rectangles * (drawn & (rectangles[:, 2:] > rectangles[:, :2]).all(1))[:, None]


def sort_into_tiles(view: View, placements: Tensor, rectangles: Tensor) -> list[Tensor]:
    """For every tile, its bricks from front to back."""
    order = _front_to_back(placements, rectangles)
    first, last = (rectangles[order, :2] // sizes.TILE), (rectangles[order, 2:] - 1) // sizes.TILE
    tiles = (torch.tensor([x, y]) for y in range(view.tiles_down) for x in range(view.tiles_across))
    return [order[((first <= tile) & (tile <= last)).all(1)] for tile in tiles]


def _front_to_back(placements: Tensor, rectangles: Tensor) -> Tensor:
    drawn = rectangles[:, 2].nonzero()[:, 0]
    return drawn[placements[drawn, 34].argsort(stable=True)]


def march(
    view: View, placements: Tensor, rectangles: Tensor, voxels: Tensor, corner_features: Tensor
) -> Tensor:
    """What each pixel gathers (H, W, GATHERED). `voxels` is float; `corner_features` is (N, 8, 16)."""
    gathered = torch.zeros(view.camera.height, view.camera.width, GATHERED)
    bricks, features = voxels.unbind(), corner_features.unbind()
    for brick in _front_to_back(placements, rectangles).tolist():
        left, top, right, bottom = rectangles[brick].tolist()
        y, x = torch.meshgrid(torch.arange(top, bottom), torch.arange(left, right), indexing="ij")
        transmittance = 1 - gathered[top:bottom, left:right, ALPHA]
        added = _march_brick(placements[brick], x, y, transmittance, bricks[brick], features[brick])
        counts = (transmittance >= sizes.STOP_TRANSMITTANCE) & (added[..., ALPHA] >= sizes.LEAST_WEIGHT)
        gathered[top:bottom, left:right] += added * counts[..., None]
    return gathered


def _march_brick(
    placed: Tensor, x: Tensor, y: Tensor, transmittance: Tensor, voxels: Tensor, features: Tensor
) -> Tensor:
    origin, direction = (placed[:8] + placed[8:16] * x[..., None] + placed[16:24] * y[..., None]).split(4, -1)
    slabs = torch.stack([(side - origin) / (direction + 1e-20) for side in (placed[24:28], placed[28:32])])
    enter, leave = slabs.amin(0).amax(-1, keepdim=True), slabs.amax(0).amin(-1, keepdim=True)
    starts = enter.clamp(-1e9, 1e9) + placed[32] * torch.arange(sizes.MAX_STEPS)
    lengths = (leave - starts).clamp(min=0).minimum(placed[32])
    depths = starts + lengths / 2

    def points_at(z: Tensor) -> Tensor:
        return (origin[..., None, :3] + direction[..., None, :3] * z[..., None]).clamp(0, BRICK - 1e-3)

    points = points_at(depths)
    nodes = points.long()[..., None, :] + _BITS
    values = (voxels[nodes[..., 2], nodes[..., 1], nodes[..., 0]] * _trilinear(points.frac())[..., None]).sum(
        -2
    )
    passed = (1 - values[..., 3].relu() * lengths * placed[33] / 4).clamp(min=0.1) ** 4
    weights = transmittance[..., None] * pad(passed[..., :-1], (1, 0), value=1).cumprod(-1) * (1 - passed)
    alpha, depth = weights.sum(-1, keepdim=True), (weights * depths).sum(-1, keepdim=True).detach()
    centred = points_at(depth / alpha.detach().clamp(min=1e-12))[..., 0, :]
    parts = [_trilinear(centred / BRICK) @ features * alpha, (weights[..., None] * values[..., :3]).sum(-2)]
    return pad(torch.cat([*parts, alpha, depth], dim=-1), (0, GATHERED - DEPTH - 1))


def comb_voxels(volume: Volume, along: float, across: float) -> Tensor:
    """The regulariser's gradient, for every brick."""
    voxels = volume.voxels.float().requires_grad_()
    nodes = torch.stack([voxels[:, z : z + BRICK, y : y + BRICK, x : x + BRICK] for x, y, z in _BITS], dim=4)
    nodes = nodes * (nodes[..., 3:] > 0).any(dim=4, keepdim=True)
    slopes, edges = _SIGNS.T @ nodes / 4, nodes[..., [1, 2, 4], :] - nodes[..., :1, :]
    pulls = along * (volume.grain[:, None, None, None, :, :3].mT @ slopes).clamp(
        -EDGE_CONTRAST, EDGE_CONTRAST
    )
    forces = [pulls, across * edges.clamp(-EDGE_CONTRAST, EDGE_CONTRAST)]
    return torch.autograd.grad([slopes, edges], voxels, forces)[0] * torch.tensor([1, 1, 1, DENSITY_COMB])


def step_nodes(state: Tensor, gradient: Tensor, step: NodeStep) -> Tensor:
    """The next state (U, 3, 4), given each node's whole gradient (U, 4)."""
    value, mean, power = state.unbind(1)
    reached = gradient.any(dim=1)[:, None, None]
    gradient = gradient + value * torch.tensor([step.colour_decay] * 3 + [0])
    mean, power = gradient.lerp(mean, step.momentum), gradient.square().lerp(power, step.memory)
    rates = pad(
        step.density_rate * (value[:, 3:].abs() + sizes.DENSITY_SCALE), (3, 0), value=step.colour_rate
    )
    value = (value - rates * mean / (power.sqrt() + step.gradient_floor)).clamp(
        torch.tensor([-sizes.MAX_FEATURE] * 3 + [sizes.MIN_DENSITY]),
        torch.tensor([sizes.MAX_FEATURE] * 3 + [sizes.MAX_DENSITY]),
    )
    return torch.where(reached, torch.stack([value, mean, power], dim=1), state)
