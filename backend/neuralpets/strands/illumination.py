"""A scene's light at a posed pet: its lamps with their shadows, and ambient light at each vertex."""

from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np
import torch
from torch import Tensor

from neuralpets_core.geometry.vectors import fibonacci_sphere, unit
from neuralpets_core.lighting import Light, Lighting, Surroundings, sky_directions

from ..kernels.layout import SKY_NODES
from ..kernels.source import Argument
from ..rendering.detail import Detail
from .bvh import build_bvh, spatial_order
from .geometry import Placement
from .model import StrandModel
from .shadow_maps import Bounds, ShadowMaps, cast_shadows, lay_out_shadows
from .workspace import upload

_LIGHT = np.dtype(
    [
        ("colour", "f4", 4),
        ("position", "f4", 4),
        ("axis", "f4", 4),
        ("radius", "f4"),
        ("cone", "f4", 2),
        ("casts_shadow", "f4"),
        ("first_shadow", "i4"),
        ("shadow_count", "i4"),
        ("obstructed_row", "i4"),  # from 1; 0 if nothing can stand in the light's way
        ("unused", "i4"),
    ]
)
# Where on a light's disc its shadows are cast from.
_SHADOW_OFFSETS = {
    1: np.zeros((1, 2)),
    2: np.array([[0.35, 0.35], [-0.35, -0.35]]),
    4: np.array([[0.5, 0.5], [-0.5, -0.5], [0.5, -0.5], [-0.5, 0.5]]),
}
_BROAD = 0.06  # a light with a larger angular radius gets more shadows
_MAX_COARSENESS = 1.7
_MAX_BROAD_LIGHTS = 3
_SKY_BLUR = 0.22  # radians: about the distance between a probe's rays
_LOWEST_RAY = -0.25  # fur stands above the skin, so it sees a little below the horizon
_MAX_TESTED_PLANES = 2048


@dataclass(frozen=True, eq=False)
class Illumination:
    lights: Tensor  # of _LIGHT
    light_count: int
    obstructed: tuple[int, ...]  # the lights that the surroundings may block
    shadows: ShadowMaps
    ambient: Tensor  # (V, 16)
    surroundings: dict[str, Argument]  # their tree, and the animal's place in it
    brightness: float  # about that of a white surface in this light

    def light(self, index: int) -> Tensor:
        return self.lights[index * _LIGHT.itemsize // 4 :]


@cache
def _sky_filter(rows: int, columns: int) -> np.ndarray:
    """Resamples a sky to the nodes of an octahedral map."""
    y, x = np.mgrid[-1 : 1 : SKY_NODES * 1j, -1 : 1 : SKY_NODES * 1j].reshape(2, -1)
    z = 1 - np.abs(x) - np.abs(y)
    x, y = (np.where(z < 0, np.copysign(1 - np.abs(other), own), own) for own, other in ((x, y), (y, x)))
    cosines = unit(np.stack([x, y, z], axis=1)) @ sky_directions(rows, columns).reshape(-1, 3).T
    weights = np.exp((cosines - cosines.max(axis=1, keepdims=True)) / _SKY_BLUR**2)
    return (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)


@cache
def _probe_rays(count: int) -> tuple[np.ndarray, np.ndarray]:
    """The rays (R, 2, 4) of ambient.h, and (R, 4) weights that fit a mean and a gradient to them."""
    rays = np.zeros((count, 2, 4), np.float32)
    rays[:, 0, :3] = fibonacci_sphere(round(count * 2 / (1 - _LOWEST_RAY)))[:count]
    rays[:, 1, :3] = np.random.default_rng(0).permutation(fibonacci_sphere(count))
    directions = rays[:, 0, :3]
    weights = np.clip((directions[:, 2:] - _LOWEST_RAY) / 0.8, 0.1, 1)
    design = np.hstack([np.ones((count, 1)), directions - np.average(directions, 0, weights[:, 0])])
    return rays, np.linalg.solve(design.T @ (weights * design), (weights * design).T).T.astype(np.float32)


@lru_cache(maxsize=16)  # each pet has its own, since it is not among them
def _surroundings_tree(surroundings: Surroundings, device: torch.device) -> tuple[Tensor, np.ndarray]:
    """The tree, and the world position of its origin."""
    centres = surroundings.triangles.mean(axis=1)
    origin = np.median(centres, axis=0) if len(centres) else np.zeros(3, np.float32)
    order = spatial_order(centres)
    tree = build_bvh(
        surroundings.triangles[order] - origin, surroundings.albedo[order], surroundings.emission[order]
    )
    return upload(tree, device), origin


def _pack_lights(lights: list[Light], placement: Placement) -> np.ndarray:
    packed = np.zeros(len(lights), _LIGHT)
    for row, light in zip(packed, lights, strict=True):
        is_lamp = light.kind != "sun"
        size = placement.size if is_lamp else 1
        position = (light.position - placement.centre) / size if is_lamp else -light.axis
        row["colour"][:3], row["position"] = light.colour / size**2, (*position, is_lamp)
        row["axis"], row["radius"] = (*light.axis, light.kind == "area"), light.radius / size
        row["cone"] = light.cone[0], 1 / max(light.cone[1] - light.cone[0], 1e-6)
        row["casts_shadow"] = light.casts_shadow
    return packed


def _lay_out(lights: np.ndarray, bounds: Bounds, model: StrandModel, detail: Detail) -> np.ndarray:
    """The shadows of all the lights, whose own rows are filled in to name them."""
    offsets = lights["position"][:, :3].astype(np.float64) + np.array([0, 0, 1e-9])
    lengths = np.linalg.norm(offsets, axis=1)
    sizes, axes = np.minimum(lights["radius"] / lengths, 0.7), bounds.axes_across(unit(offsets))
    is_broad = (sizes > _BROAD) & ((sizes > _BROAD).cumsum() <= _MAX_BROAD_LIGHTS)
    counts = np.where(is_broad, *detail.shadows) * (lights["casts_shadow"] > 0)
    lights["shadow_count"], lights["first_shadow"] = counts, counts.cumsum() - counts
    spread = [
        unit(size * _SHADOW_OFFSETS[count] @ across[:2] - across[2])
        for size, count, across in zip(sizes, counts.tolist(), axes, strict=True)
        if count
    ]
    distances = np.where(lights["position"][:, 3] > 0, lengths, np.inf).repeat(counts)
    # The softer a shadow is, the larger its cells can be, and the fewer curves it needs.
    coarseness = (detail.shadow_cell * np.clip(0.7 + 4 * sizes, 1, _MAX_COARSENESS)).repeat(counts)
    directions = np.vstack([np.empty((0, 3)), *spread])
    shadows = lay_out_shadows(bounds, directions, distances, model.shadow_cell * coarseness)
    shadows["fraction"] = np.minimum(
        1, detail.shadow_curves / coarseness**2 / max(model.geometry.curve_count, 1)
    )
    shadows["curve_stride"] = counts.repeat(counts)
    shadows["first_curve"] = np.arange(len(shadows)) - lights["first_shadow"].repeat(counts)
    return shadows


def _may_obstruct(triangles: np.ndarray, light: np.void, bounds: Bounds) -> bool:
    """False if the animal and the whole light lie on one side of every triangle's plane, as with a floor."""
    normals = unit(np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0]))
    offsets = np.einsum("nx,nx->n", normals, triangles[:, 0])
    to_light = normals @ light["position"][:3] - offsets * light["position"][3]
    to_animal = (bounds.centres @ normals.T - offsets) * np.sign(to_light)
    return bool(((np.abs(to_light) <= light["radius"]) | (to_animal.min(axis=0) <= 0)).any())


def _obstructed(lights: np.ndarray, around: Surroundings, placement: Placement, bounds: Bounds) -> list[int]:
    casting = np.flatnonzero(lights["casts_shadow"]).tolist() if len(around.triangles) else []
    if not casting or len(around.triangles) > _MAX_TESTED_PLANES:
        return casting
    triangles = (around.triangles - placement.centre) / placement.size
    return [index for index in casting if _may_obstruct(triangles, lights[index], bounds)]


def _trace_ambient(
    model: StrandModel, placement: Placement, sky: np.ndarray, ray_count: int, /, **scene: Argument
) -> Tensor:
    workspace = model.workspace
    frames, body = model.proxy.traced(placement.vertices, placement.handedness)
    nodes = np.zeros((SKY_NODES**2, 4), np.float32)
    # Not `@`, after which BLAS's threads would spin on the cores that the kernels need.
    channels = np.ascontiguousarray(sky.reshape(-1, 3).T, np.float32)
    nodes[:, :3] = np.einsum("ns,cs->nc", _sky_filter(*sky.shape[:2]), channels)
    rays, fit = map(workspace.upload, _probe_rays(ray_count))
    shared: dict[str, Argument] = {
        "probes": workspace.upload(frames),
        "ray_count": ray_count,
        "radiance": workspace.buffer("radiance", len(frames), ray_count, 4),
    }
    workspace.kernels.launch(
        "trace_probes",
        len(frames) * ray_count,
        rays=rays,
        body=workspace.upload(body),
        sky=workspace.upload(nodes),
        **shared,
        **scene,
    )
    at_probes = workspace.buffer("probe ambient", len(frames), 16)
    workspace.kernels.launch("fit_probes", len(frames), fit=fit, ambient=at_probes, **shared)
    ambient = workspace.buffer("ambient", len(placement.vertices), 16)
    workspace.kernels.launch(
        "blend_probes",
        len(ambient),
        vertex_probes=model.vertex_probes,
        weights=model.vertex_weights,
        probe_ambient=at_probes,
        ambient=ambient,
    )
    return ambient


def illuminate(model: StrandModel, placement: Placement, lighting: Lighting, detail: Detail) -> Illumination:
    """The result lies in the model's workspace, so it holds until the next call."""
    geometry, workspace, bounds = model.geometry, model.workspace, model.bounds(placement)
    lights = _pack_lights([light for light in lighting.lights if light.colour.max() > 0], placement)
    layout = _lay_out(lights, bounds, model, detail)
    obstructed = _obstructed(lights, lighting.surroundings, placement, bounds)
    lights["obstructed_row"][obstructed] = 1 + np.arange(len(obstructed))
    shadows, packed = cast_shadows(geometry, layout, placement), workspace.upload(lights)

    tree, origin = _surroundings_tree(lighting.surroundings, workspace.kernels.device)
    place = workspace.upload(np.append(placement.centre - origin, placement.size))
    around: dict[str, Argument] = {"surroundings": tree, "placement": place}
    ambient = _trace_ambient(
        model, placement, lighting.sky, detail.probe_rays, lights=packed, light_count=len(lights), **around
    )
    at_centre = lights["colour"].max(axis=1) / (np.square(lights["position"][:, :3]).sum(axis=1) + 0.1)
    glow = max(model.max_emission, float(lighting.surroundings.emission.max(initial=0))) / 100
    brightness = float(at_centre.sum() / np.pi + lighting.sky.mean() + glow) or 1.0
    return Illumination(packed, len(lights), tuple(obstructed), shadows, ambient, around, brightness)
