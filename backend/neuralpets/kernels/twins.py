"""Each kernel in plain torch, as its specification. Gradients come from autograd."""

import torch
from torch import Tensor
from torch.nn.functional import normalize, pad

from ..volume.records import Binding, Volume
from . import channels, layout
from .layout import BRICK, DENSITY_SMOOTHING, EDGE_CONTRAST
from .march import ViewUniforms
from .optimise import AdamSettings

_BITS = torch.tensor([[k & 1, k >> 1 & 1, k >> 2] for k in range(8)])
_SIGNS = 2.0 * _BITS - 1
# The columns of `struct Placement`.
_RAY, _RAY_PER_X, _RAY_PER_Y, _BOX_LOW, _BOX_HIGH = map(slice, (0, 8, 16, 24, 28), (8, 16, 24, 28, 32))
_STEP, _OPTICAL_SCALE, DISTANCE = 32, 33, 34


def _unit(vectors: Tensor) -> Tensor:
    return normalize(vectors, dim=-1, eps=1e-15)


def _dot(a: Tensor, b: Tensor) -> Tensor:
    return (a * b).sum(-1, keepdim=True)


def _trilinear(fractions: Tensor) -> Tensor:
    return torch.where(_BITS.bool(), fractions[..., None, :], 1 - fractions[..., None, :]).prod(-1)


def skin_vertices(binding: Binding, world_from_rest: Tensor) -> Tensor:
    blended = (world_from_rest[binding.bones] * binding.bone_weights[..., None, None]).sum(1)
    return (pad(binding.rest_vertices, (1, 0), value=1)[:, None] @ blended)[:, 0, :3]


def orient_anchors(binding: Binding, vertices: Tensor, handedness: float) -> Tensor:
    ring = vertices[binding.rings]
    u, v = torch.einsum("akt,akx->tax", binding.stencils, ring - ring[:, :1])
    normal = _unit(u.cross(v, dim=1))
    x = _unit(u + v.cross(normal, dim=1))
    frame = torch.stack([x, normal.cross(x, dim=1), normal * handedness], dim=1)
    return pad(torch.cat([ring[:, :1], binding.frame_from_rest[..., :3] @ frame], dim=1), (0, 1))


def warp_points(binding: Binding, anchors: Tensor, scale: float) -> Tensor:
    blended = (anchors[binding.roots] * binding.root_weights[..., None, None]).sum(1)
    rotated = binding.rest_vectors[..., :3] @ blended[:, 1:]
    return torch.cat([blended[:, :1] + scale * rotated[:, :1], rotated[:, 1:], blended[:, 1:]], dim=1)


def occlude(probes: Tensor, disc_areas: Tensor, key_light: Tensor) -> Tensor:
    positions, normals, count = probes[:, 0, :3], probes[:, 1, :3], len(disc_areas)
    offsets = positions[:count] - positions[:, None]
    squared = _dot(offsets, offsets) + disc_areas[:, None] / torch.pi + 1e-30
    directions = offsets / squared.sqrt()
    solid_angle = _dot(-directions, normals[:count]).relu() * disc_areas[:, None] / squared
    facing, lobe = _dot(directions, normals[:, None]).relu(), _dot(directions, key_light).relu()
    lobes = [0.6 * facing, 1.2 * facing * directions[..., 2:].relu(), 1.6 * lobe**4, 5.4 * lobe**16]
    occluded = (solid_angle * torch.cat(lobes, dim=2)).sum(1)
    return 2 * occluded / (1 + occluded)


def evaluate_corners(
    view: ViewUniforms, binding: Binding, points: Tensor, occlusion: Tensor, coefficients: Tensor
) -> Tensor:
    corners = points[: binding.corner_count, :, :3]
    position, normal, tangent = corners[:, :3].unbind(1)
    forward, eye, light = view.camera_from_world[2], view.eye, view.key_light
    d = forward.expand_as(position) if view.camera.orthographic else _unit(position - eye)
    x, y, z = (corners[:, 3:] @ d[..., None]).unbind(1)
    basis = [torch.ones_like(x), x, y, z, x * y, y * z, z * x, (x * x - y * y) / 2, 0.75 * z * z - 0.25]
    features = points.new_empty(len(corners), channels.CORNER_COUNT)
    features[:, channels.LEARNED] = (torch.stack(basis, dim=1) * coefficients).sum(1)
    features[:, channels.NORMAL] = normal
    features[:, channels.NORMAL_DOT_VIEW] = (normal * d).sum(1)
    features[:, channels.TANGENT_DOT_LIGHT] = tangent @ light
    features[:, channels.TANGENT_DOT_VIEW] = (tangent * d).sum(1)
    features[:, channels.TANGENT_DOT_UP] = tangent[:, 2]
    features[:, channels.NORMAL_DOT_LIGHT] = normal @ light
    features[:, channels.OCCLUSION] = (occlusion[binding.probes] * binding.probe_weights[..., None]).sum(1)
    return features


def place_bricks(view: ViewUniforms, volume: Volume, points: Tensor, scale: float) -> tuple[Tensor, Tensor]:
    """Unlike the kernel, it gives the whole frame to a brick that the near plane cuts."""
    camera, voxel, near = view.camera, volume.voxel * scale, view.near
    corners = (points[volume.corners, 0, :3] - view.eye) @ view.camera_from_world.T  # camera space
    centre, axes = corners.mean(1), _SIGNS.T @ corners / (4 * BRICK)
    brick_from_camera = torch.linalg.inv_ex(axes).inverse  # for row vectors
    non_affine = (
        torch.stack([_SIGNS[:, terms].prod(1) for terms in ([0, 1], [0, 2], [1, 2], [0, 1, 2])]) @ corners / 8
    )
    residual = ((non_affine @ brick_from_camera).abs().sum(1) * layout.SEAM_OVERLAP).clamp(
        max=layout.MAX_OVERLAP
    )
    low, high = volume.bounds[:, 0, :3] - residual, volume.bounds[:, 1, :3] + residual
    volume_ratio = torch.linalg.det(axes / voxel).abs()[:, None]

    focal, principal_point = torch.tensor(camera.focal).float(), torch.tensor(camera.centre).float()
    per_x, per_y, forward = (brick_from_camera / pad(focal, (0, 1), value=1)[:, None]).unbind(1)
    first = per_x * (0.5 - principal_point[0]) + per_y * (0.5 - principal_point[1])
    origin, zero = BRICK / 2 - (centre[:, None] @ brick_from_camera)[:, 0], torch.zeros_like(first)
    if camera.orthographic:
        rays = [origin + first, forward, per_x, zero, per_y, zero]
        view_direction, distance = torch.tensor([0.0, 0, 1]).expand_as(centre), centre[:, 2:]
    else:
        rays = [origin, forward + first, zero, per_x, zero, per_y]
        view_direction, distance = _unit(centre), _dot(centre, centre)
    local, view_cosine = (
        (view_direction[:, None] @ brick_from_camera)[:, 0],
        view_direction[:, 2:].clamp(min=0.2),
    )
    alignment = _dot(_unit(local), (_unit(local)[:, None] @ volume.orientation[..., :3])[:, 0])
    step = layout.STEP_LENGTH * view_cosine / local.norm(dim=1, keepdim=True)
    optical_scale = (1 - alignment).clamp(min=0.05).sqrt() / (
        view_cosine * voxel * volume_ratio.clamp(0.3, 1.6)
    )
    lanes = zip([*rays, low, high], (0, 1, 0, 0, 0, 0, near, 1e30), strict=True)
    vectors = [pad(vector, (0, 1), value=last) for vector, last in lanes]
    placements = torch.cat([*vectors, step, optical_scale, distance, 0 * step], dim=1)

    box = centre[:, None] + (torch.where(_BITS.bool(), high[:, None], low[:, None]) - BRICK / 2) @ axes
    pixels = box[..., :2] / (1 if camera.orthographic else box[..., 2:]) * focal + principal_point + 0.5
    frame = torch.tensor([camera.width, camera.height] * 2).float()
    rectangles = torch.cat([pixels.amin(1), pixels.amax(1)], dim=1).nan_to_num().clamp(0 * frame, frame)
    if not camera.orthographic:
        rectangles[box[..., 2].amin(1) < near] = frame * torch.tensor([0, 0, 1, 1])
    rectangles = rectangles.int()
    visible = (
        (volume_ratio[:, 0] > 0.01)
        & (volume.bounds[:, 1, 0] > volume.bounds[:, 0, 0])
        & (box[..., 2].amax(1) > near)
    )
    return placements, rectangles * (visible & (rectangles[:, 2:] > rectangles[:, :2]).all(1))[:, None]


def sort_into_tiles(view: ViewUniforms, placements: Tensor, rectangles: Tensor) -> list[Tensor]:
    """For every tile, its bricks from front to back."""
    order = _front_to_back(placements, rectangles)
    first, last = (rectangles[order, :2] // layout.TILE), (rectangles[order, 2:] - 1) // layout.TILE
    tiles = (torch.tensor([x, y]) for y in range(view.tiles_down) for x in range(view.tiles_across))
    return [order[((first <= tile) & (tile <= last)).all(1)] for tile in tiles]


def _front_to_back(placements: Tensor, rectangles: Tensor) -> Tensor:
    visible = rectangles[:, 2].nonzero()[:, 0]
    return visible[placements[visible, DISTANCE].argsort(stable=True)]


def march(
    view: ViewUniforms, placements: Tensor, rectangles: Tensor, voxels: Tensor, corner_features: Tensor
) -> Tensor:
    """Each pixel's features (H, W, RAY_COUNT). `voxels` is float; `corner_features` has 8 rows a brick."""
    gathered = torch.zeros(view.camera.height, view.camera.width, channels.RAY_COUNT)
    bricks, features = voxels.unbind(), corner_features.unbind()
    for brick in _front_to_back(placements, rectangles).tolist():
        left, top, right, bottom = rectangles[brick].tolist()
        y, x = torch.meshgrid(torch.arange(top, bottom), torch.arange(left, right), indexing="ij")
        transmittance = 1 - gathered[top:bottom, left:right, channels.ALPHA]
        added = _march_brick(placements[brick], x, y, transmittance, bricks[brick], features[brick])
        contributes = (transmittance >= layout.STOP_TRANSMITTANCE) & (
            added[..., channels.ALPHA] >= layout.MIN_WEIGHT
        )
        gathered[top:bottom, left:right] += added * contributes[..., None]
    return gathered


def _march_brick(
    placement: Tensor, x: Tensor, y: Tensor, transmittance: Tensor, voxels: Tensor, features: Tensor
) -> Tensor:
    origin, direction = (
        placement[_RAY] + placement[_RAY_PER_X] * x[..., None] + placement[_RAY_PER_Y] * y[..., None]
    ).split(4, -1)
    slabs = torch.stack(
        [(side - origin) / (direction + 1e-20) for side in (placement[_BOX_LOW], placement[_BOX_HIGH])]
    )
    enter, leave = slabs.amin(0).amax(-1, keepdim=True), slabs.amax(0).amin(-1, keepdim=True)
    starts = enter.clamp(-1e9, 1e9) + placement[_STEP] * torch.arange(layout.MAX_STEPS)
    lengths = (leave - starts).clamp(min=0).minimum(placement[_STEP])
    depths = starts + lengths / 2

    def points_at(z: Tensor) -> Tensor:
        return (origin[..., None, :3] + direction[..., None, :3] * z[..., None]).clamp(0, BRICK - 1e-3)

    points = points_at(depths)
    nodes = points.long()[..., None, :] + _BITS
    values = (voxels[nodes[..., 2], nodes[..., 1], nodes[..., 0]] * _trilinear(points.frac())[..., None]).sum(
        -2
    )
    step_transmittance = (
        1 - values[..., channels.NODE_DENSITY].relu() * lengths * placement[_OPTICAL_SCALE] / 4
    ).clamp(min=0.1) ** 4
    weights = (
        transmittance[..., None]
        * pad(step_transmittance[..., :-1], (1, 0), value=1).cumprod(-1)
        * (1 - step_transmittance)
    )
    alpha, depth = weights.sum(-1, keepdim=True), (weights * depths).sum(-1, keepdim=True).detach()
    centred = points_at(depth / alpha.detach().clamp(min=1e-12))[..., 0, :]
    parts = [
        _trilinear(centred / BRICK) @ features * alpha,
        (weights[..., None] * values[..., channels.NODE_COLOUR]).sum(-2),
    ]
    return pad(torch.cat([*parts, alpha, depth], dim=-1), (0, channels.RAY_COUNT - channels.DEPTH - 1))


def regularise_voxels(volume: Volume, along: float, across: float) -> Tensor:
    """The regulariser's gradient, for every brick."""
    voxels = volume.voxels.float().requires_grad_()
    nodes = torch.stack([voxels[:, z : z + BRICK, y : y + BRICK, x : x + BRICK] for x, y, z in _BITS], dim=4)
    nodes = nodes * (nodes[..., channels.NODE_DENSITY, None] > 0).any(dim=4, keepdim=True)
    derivatives, edges = _SIGNS.T @ nodes / 4, nodes[..., [1, 2, 4], :] - nodes[..., :1, :]
    along_gradient = along * (volume.orientation[:, None, None, None, :, :3].mT @ derivatives).clamp(
        -EDGE_CONTRAST, EDGE_CONTRAST
    )
    output_gradients = [along_gradient, across * edges.clamp(-EDGE_CONTRAST, EDGE_CONTRAST)]
    return torch.autograd.grad([derivatives, edges], voxels, output_gradients)[0] * torch.tensor(
        [1, 1, 1, DENSITY_SMOOTHING]
    )


def step_nodes(state: Tensor, gradient: Tensor, adam: AdamSettings) -> Tensor:
    """The next state (U, 3, 4), given each node's whole gradient (U, 4)."""
    value, mean, variance = state.unbind(1)
    reached = gradient.any(dim=1)[:, None, None]
    gradient = gradient + value * torch.tensor([adam.weight_decay] * 3 + [0])
    mean, variance = gradient.lerp(mean, adam.beta1), gradient.square().lerp(variance, adam.beta2)
    learning_rates = pad(
        adam.density_lr * (value[:, channels.NODE_DENSITY, None].abs() + layout.DENSITY_SCALE),
        (3, 0),
        value=adam.colour_lr,
    )
    value = (value - learning_rates * mean / (variance.sqrt() + adam.epsilon)).clamp(
        torch.tensor([-layout.MAX_FEATURE] * 3 + [layout.MIN_DENSITY]),
        torch.tensor([layout.MAX_FEATURE] * 3 + [layout.MAX_DENSITY]),
    )
    return torch.where(reached, torch.stack([value, mean, variance], dim=1), state)
