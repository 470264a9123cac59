"""The kernels that light a strand pet, against brute force and against values known in closed form."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import torch

from neuralpets_core.geometry.vectors import fibonacci_sphere, unit
from neuralpets_core.lighting import Lighting, sky_directions, sun

from ..kernels.device import Kernels
from ..kernels.layout import LIGHT_INPUTS, SKIN_MAP_OFFSET, SKY_NODES
from ..rendering.detail import DETAILS
from ..strands import columns
from ..strands.bvh import build_bvh, spatial_order
from ..strands.shading import list_shader_inputs
from ..strands.shadow_maps import SHADOW
from ..strands.workspace import Workspace
from . import strand_twins as twins
from .comparison import CheckResult, holds, on_average
from .strand_checks import CARD_CAMERA, POSE, REST, twin_geometry
from .synthetic_pet import bent, rigid
from .synthetic_strands import DARK_SKY, card_pet, furry_pet, lamp, rectangle, renderer_of

_FULL = DETAILS["full"]
_TO_SUN = unit(np.array([0.5, -0.3, 0.8]))
_SUNLIGHT = Lighting((sun(np.array([3.0, 2, 1]), -_TO_SUN, 0),), DARK_SKY)
_SKIN_VISIBILITY = LIGHT_INPUTS + 3  # the last of the gates


def check_optical_depth(kernels: Kernels) -> Iterator[CheckResult]:
    """Optical depth summed over an area is the cross-section of the fur in front of it."""
    renderer = renderer_of(furry_pet(), kernels)
    placement = renderer.pose(POSE).placement
    maps = renderer.illumination(placement, _SUNLIGHT, _FULL).shadows
    records = maps.records.cpu().numpy().view(SHADOW)  # a sharp sun's are alike, and share the curves
    grid = maps.grids.cpu().numpy().reshape(len(records), *records[0]["shape"][::-1]).mean(axis=0)
    grid = grid * (placement.size / records[0]["cells_per_unit"]) ** 2
    middles, areas = twins.cross_sections(twin_geometry()[1], furry_pet().appearance.fur.radii, _TO_SUN)
    rows = records[0]["rows"][:3]
    cells = (middles - placement.centre) / placement.size @ rows[:, :3].T + rows[:, 3]
    yield CheckResult.of("direction", unit(rows[2, :3]), -_TO_SUN)
    sums = grid[-1].sum(axis=0).cumsum(), grid[-1].sum(axis=1).cumsum(), grid[1:].sum(axis=(1, 2))
    for name, places, actual in zip("xyz", cells.T, sums, strict=True):
        expected = (np.arange(len(actual))[:, None] + 1 - places).clip(0, 1) @ areas
        yield CheckResult.of(f"cross-section along {name}", actual, expected, 0.003)


def check_skin_shadows(kernels: Kernels) -> Iterator[CheckResult]:
    renderer, (vertices, curves) = renderer_of(furry_pet(), kernels), twin_geometry()
    placement, model, chosen = renderer.pose(POSE).placement, renderer.model, slice(0, None, 2)
    tips = curves[model.geometry.order][chosen, 6:].mean(axis=1)
    points = (4 * torch.arange(len(curves))[chosen] + 3).to(kernels.device)
    near = lamp((-1.2, -1.5, 1.2), radius=0)
    lit = renderer.illumination(placement, Lighting((*_SUNLIGHT.lights, near), DARK_SKY), _FULL)
    model.geometry.pose(placement, len(curves))
    any_view = torch.ones(256, dtype=torch.int32, device=kernels.device)
    visible = list_shader_inputs(model, placement, lit, any_view, points)[1][..., _SKIN_VISIBILITY]
    for index, (name, towards) in enumerate((("sun", 0 * tips + _TO_SUN), ("lamp", near.position - tips))):
        blocked = twins.nearest_hits(tips, unit(towards), vertices[furry_pet().skin.triangles]) >= 0
        yield on_average(f"shadow, {name}", 1 - visible[:, index], blocked, 0.1)

    of_sun = lit.shadows.records.cpu().numpy().view(SHADOW)[0]
    (width, height, depth), rows = of_sun["shape"], of_sun["rows"][:3]
    nearness = lit.shadows.maps[: width * height].view(height, width)[::6, ::6].cpu().numpy()
    texels = np.stack([*np.mgrid[:height:6, :width:6][::-1], np.zeros(nearness.shape)], axis=2)[nearness > 0]
    corners = (placement.vertices @ rows[:, :3].T + rows[:, 3])[furry_pet().skin.triangles]
    expected = twins.triangle_distances(texels[:, None], np.array([0, 0, 1.0]), corners).min(axis=1)
    yield CheckResult.of("depth map", depth + SKIN_MAP_OFFSET - nearness[nearness > 0], expected, 1e-3)


def check_baked_occlusion(kernels: Kernels) -> Iterator[CheckResult]:
    bare = renderer_of(card_pet(False), kernels).model.points.float()
    yield CheckResult("bare skin is open", bare[:, columns.OPEN], torch.ones(len(bare), 3), 2e-3)
    sideways, outwards = bare[:, columns.BENT].split(2, dim=1)
    yield holds("bare skin opens along its normal", sideways.norm(dim=1) < 0.1 * outwards[:, 0])
    model = renderer_of(furry_pet(), kernels).model
    openness = model.points[: 4 * model.geometry.curve_count, columns.OPEN].float().view(-1, 4, 3).mean(dim=0)
    yield holds("fur opens towards its tips", (openness.diff(dim=0) > 0) & (openness[1:] < 1))


def check_ray_tracing(kernels: Kernels) -> Iterator[CheckResult]:
    """Each triangle emits its own number, so a ray's radiance says which one it met."""
    rng, upload = np.random.default_rng(2), Workspace(kernels).upload
    rays, probes = np.zeros((40, 2, 4)), np.zeros((6, 4, 4))
    rays[:, :, :3] = np.vstack([np.eye(3), -np.eye(3), fibonacci_sphere(34)])[:, None]
    probes[:, 0, :3], probes[:, 1:, :3] = rng.uniform(-0.5, 0.5, (6, 3)), np.eye(3)
    origins, directions = probes[:, 0, :3].repeat(40, axis=0), np.tile(rays[:, 0, :3], (6, 1))
    shift, scale = np.array([5.0, -3, 2]), 7
    for count in (2, 17, 129, 1100):  # trees of no, one, two and three levels
        triangles = rng.uniform(-1, 1, (count, 1, 3)) + rng.normal(size=(count, 3, 3)) * 1.5 / count**0.4
        triangles[::5, :, 2] = triangles[::5, :1, 2]  # level, so that their boxes are flat
        trees = []
        for first, placed in enumerate((triangles, triangles * scale + shift)):
            numbers = np.arange(first, count, 2)
            numbers = numbers[spatial_order(placed[numbers].mean(axis=1))]
            trees.append(upload(build_bvh(placed[numbers], np.zeros(3), numbers[:, None] + 1.0)))
        radiance = torch.zeros(len(origins), 4, device=kernels.device)
        kernels.launch(
            "trace_probes",
            len(origins),
            probes=upload(probes),
            rays=upload(rays),
            body=trees[0],
            surroundings=trees[1],
            placement=upload(np.append(shift, scale)),
            lights=trees[0][:0],
            sky=upload(np.zeros((SKY_NODES**2, 4))),
            light_count=0,
            ray_count=len(rays),
            radiance=radiance,
        )
        expected = twins.nearest_hits(origins, directions, triangles) + 1
        yield CheckResult.of(f"{count} triangles", radiance[:, 0], expected, 0)


def check_ambient_light(kernels: Kernels) -> Iterator[CheckResult]:
    """On a hair card, which hides nothing from itself."""
    renderer, tint = renderer_of(card_pet(True), kernels), np.array([1.0, 0.6, 0.3])

    def ambient(lighting: Lighting, turn: tuple[float, float, float]) -> np.ndarray:
        placement = renderer.pose(bent(0, rigid(turn))).placement
        return (
            renderer.illumination(placement, lighting, _FULL).ambient.cpu().numpy().reshape(-1, 4, 4).copy()
        )

    expected = np.zeros((4, 4, 4))
    expected[:, 0], expected[:, 1, 3] = (*tint, 1), 1  # all open, and as crowded as at rest
    yield CheckResult.of("even sky", ambient(Lighting((), DARK_SKY + tint), (0.4, 0.2, 0)), expected)
    slope = np.array([0.3, -0.4, 0.5])
    graded = Lighting((), (1 + sky_directions() @ slope)[..., None] * tint)
    for turn in ((0.4, 0.2, 0), (2.0, 1.0, 0.5)):
        found, normal = ambient(graded, turn)[..., :3], rigid(turn)[:3, 2]
        lambert = (1 + 2 / 3 * normal @ slope) * tint
        yield CheckResult.of(f"graded sky's mean, turned {turn}", found[:, 0], np.tile(lambert, (4, 1)), 0.05)
        gradient = np.tile(np.outer(slope, tint), (4, 1, 1))
        yield CheckResult.of(f"graded sky's gradient, turned {turn}", found[:, 1:], gradient, 0.05)
    albedo = np.array([0.2, 0.5, 0.8])
    on_floor = replace(_SUNLIGHT, surroundings=rectangle((0, 0, -1), 500, 500, albedo.tolist()))
    bounce = albedo * _SUNLIGHT.lights[0].colour * _TO_SUN[2] / np.pi
    facing_down = ambient(on_floor, (np.pi, 0, 0))[:, 0, :3]
    yield CheckResult.of("bounce from a sunlit floor", facing_down, np.tile(bounce, (4, 1)), 0.04)


def check_cast_shadows(kernels: Kernels) -> Iterator[CheckResult]:
    """A black roof ends above the middle of the card, with a sun straight overhead."""
    renderer, height = renderer_of(card_pet(False), kernels), 2.0
    posed, roof = renderer.pose(REST), rectangle((-10, 0, height), 10, 10)
    pixels = np.stack(np.meshgrid(np.arange(CARD_CAMERA.width), np.arange(CARD_CAMERA.height)), axis=2) + 0.5
    origins, directions = CARD_CAMERA.rays(pixels)
    x = origins[..., 0] - directions[..., 0] * origins[..., 2] / directions[..., 2]
    for name, radius in (("hard", 1e-4), ("soft", 0.25)):
        sunny = Lighting((sun(np.ones(3), np.array([0, 0, -1.0]), radius),), DARK_SKY)
        open_air, shaded = (
            renderer.render(posed, CARD_CAMERA, lighting=each).rgba
            for each in (sunny, replace(sunny, surroundings=roof))
        )
        inside = (open_air[..., 3] == 1) & (np.abs(x) > 0.08)
        expected = twins.disc_beyond(-x[inside] / (height * radius))
        yield on_average(f"{name} shadow", shaded[inside, 0] / open_air[inside, 0], expected, 0.04)
