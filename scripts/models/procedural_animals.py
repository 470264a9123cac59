"""Random furry animals for the general fur shader to learn from: body, groom, colours, cameras and lights."""

from dataclasses import dataclass

import numpy as np

from neuralpets.body.model import default_body
from neuralpets.body.posing import PosedBody
from neuralpets_core.camera import Camera
from neuralpets_core.geometry.mesh import area_normals, vertex_normals
from neuralpets_core.geometry.vectors import project_onto_plane, smoothstep, unit, wavy_noise

VIEWS = 6
VIEW_SIZE = 96
# The seeds of animals with sparse fur, and of those whose strands mix a hair BSDF with a diffuse one.
SPARSE, MIXED = range(150, 190), range(190, 220)


@dataclass(frozen=True, eq=False)
class TrainingView:
    camera: Camera
    sun_direction: np.ndarray  # (3,) towards the sun, whose irradiance is SUN_STRENGTH
    sun_angle: float  # its diameter in radians
    sky_gradient: np.ndarray  # (3, 3): the sky's radiance is SKY_STRENGTH * (1 + sky_gradient @ direction)


SUN_STRENGTH = 2.5
SKY_STRENGTH = 0.5


@dataclass(frozen=True, eq=False)
class ProceduralAnimal:
    """Its longest side is 1."""

    vertices: np.ndarray  # (V, 3)
    triangles: np.ndarray  # (T, 3)
    skin_colours: np.ndarray  # (V, 3) albedo
    skin_roughness: float
    root_triangles: np.ndarray  # (S,)
    root_weights: np.ndarray  # (S, 3)
    keys: np.ndarray  # (S, K, 4) position and radius
    absorption: np.ndarray  # (S, K, 3); for opaque strands, the albedo is exp(-2 absorption)
    roughness: tuple[float, float]  # along and around the strand
    opaque: bool  # a Principled BSDF on the strands, in place of a hair BSDF
    views: tuple[TrainingView, ...]
    diffuse_share: float  # that is mixed into the hair BSDF
    diffuse_albedo: np.ndarray  # (S, K, 3)


def _log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _body(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    body = default_body()
    family = body.families[rng.choice(sorted(body.families))]
    shape = rng.multivariate_normal(family.mean, 0.5 * family.covariance, method="cholesky")
    rotations = rng.multivariate_normal(body.pose_mean, 0.5 * body.pose_covariance, method="cholesky")
    vertices = PosedBody(body, shape, np.concatenate([np.zeros(6), rotations])[None]).positions(
        body.vertices
    )[0]
    vertices = vertices * (_log_uniform(rng, 0.9, 1.6), 1, 1)  # stylised animals are stouter
    return (vertices - vertices.mean(axis=0)) / np.ptp(vertices, axis=0).max(), body.triangles


def _markings(rng: np.random.Generator, points: np.ndarray, palette: np.ndarray, seed: int) -> np.ndarray:
    """Patches of the palette's three colours."""
    frequency, sharpness = _log_uniform(rng, 1.5, 8), _log_uniform(rng, 0.03, 1)
    colours = np.broadcast_to(palette[0], points.shape)
    for index in (1, 2):
        weight = smoothstep(0.4 - sharpness, 0.4 + sharpness, wavy_noise(points * frequency, seed + index))
        colours = colours + weight[:, None] * (palette[index] - colours)
    return colours


def _groom(
    rng: np.random.Generator, roots: np.ndarray, normals: np.ndarray, area: float, seed: int
) -> np.ndarray:
    count, length, curly = len(roots), _log_uniform(rng, 0.01, 0.09), rng.random() < 0.2
    t = np.linspace(0, 1, 12 if curly else 4)[None, :, None]
    cells = np.floor(roots / (length * rng.uniform(0.25, 1))).astype(np.int64)
    tuft = np.unique(cells @ (1, 1 << 12, 1 << 24), return_index=True, return_inverse=True)
    leader = tuft[1][tuft[2]]
    flow = project_onto_plane(unit(np.array([0, 1, -rng.uniform(0, 1.5)])), normals) * rng.uniform(0, 1.3)
    flow += rng.normal(0, rng.uniform(0, 0.35), (count, 3))[leader]
    flow += rng.normal(0, rng.uniform(0.01, 0.2), (count, 3))
    rise, bend = rng.uniform(0, 0.7), rng.uniform(1, 2)
    offsets = normals[:, None] * (t - rise * t**2) + flow[:, None] * t**bend
    if curly:
        side = unit(np.cross(normals, rng.normal(size=(count, 3))[leader]))
        phase, size = 2 * np.pi * rng.uniform(0.8, 2.2) * t, rng.uniform(0.06, 0.2) * np.minimum(3 * t, 1)
        offsets += size * (side[:, None] * np.cos(phase) + np.cross(normals, side)[:, None] * np.sin(phase))
    regional = np.exp(rng.uniform(0, 0.5) * wavy_noise(roots * 2.5, seed + 3)).clip(0.15, 1.6)
    lengths = length * regional * rng.uniform(1 - rng.uniform(0, 0.6), 1.1, count)
    points = roots[:, None] + offsets * lengths[:, None, None]
    clumping = rng.uniform(0, 0.8) * (rng.random() < 0.35)
    points += clumping * t**1.5 * (points[leader] - points)
    taper = 1 - rng.uniform(0.3, 1) * t ** rng.uniform(1, 2)
    # How many times the strands would cover the skin, laid flat.
    layers = _log_uniform(rng, *((1, 14) if seed not in SPARSE else (0.08, 1.5)))
    radius = np.clip(
        layers * area / (2 * count * length * taper.mean()), 1.2e-4, 1.2e-3 if seed not in SPARSE else 4e-3
    )
    return np.concatenate([points, np.broadcast_to(radius * taper, (*points.shape[:2], 1))], axis=2)


def _absorption(
    rng: np.random.Generator, roots: np.ndarray, keys: int, opaque: bool, seed: int
) -> np.ndarray:
    """From white to the darkest melanin. The channels differ widely, so that each is a sample of its own."""
    low, high = (0.05, 2) if opaque else (0.002, 5)
    palette = rng.uniform(np.log(low), np.log(high), (3, 1)) + rng.normal(0, 1.2, (3, 3))
    per_strand = rng.normal(0, rng.uniform(0, 0.5), (len(roots), 1))
    along = np.linspace(-0.5, 0.5, keys)[:, None] * rng.normal(0, 1.5) * (rng.random() < 0.3)
    return np.exp((_markings(rng, roots, palette, seed + 4) + per_strand)[:, None] + along).clip(max=8)


def _view(rng: np.random.Generator, vertices: np.ndarray) -> TrainingView:
    forward = unit(rng.normal(size=3))
    right = unit(np.cross(forward, rng.normal(size=3)))
    distance, pixels_per_unit = _log_uniform(rng, 1.3, 4), _log_uniform(rng, 280, 900)
    world_from_camera = np.eye(4)
    world_from_camera[:3, :3] = np.column_stack([right, np.cross(forward, right), forward])
    world_from_camera[:3, 3] = (
        vertices[rng.integers(len(vertices))] * rng.uniform(0.6, 1) - forward * distance
    )
    focal, centre = pixels_per_unit * distance, VIEW_SIZE / 2
    return TrainingView(
        Camera(world_from_camera, VIEW_SIZE, VIEW_SIZE, (focal, focal), (centre, centre), near=0.1),
        unit(unit(rng.normal(size=3)) - 0.3 * forward),
        rng.uniform(0.01, 0.15) if rng.random() < 0.5 else rng.uniform(0.15, 1.1),
        unit(rng.normal(size=(3, 3))) * rng.uniform(0, 1, (3, 1)),
    )


def procedural_animal(seed: int) -> ProceduralAnimal:
    rng = np.random.default_rng([7, seed])
    vertices, triangles = _body(rng)
    areas = np.linalg.norm(area_normals(vertices, triangles), axis=1)
    counts = (25_000, 110_000) if seed not in SPARSE else (1_000, 25_000)
    chosen = rng.choice(len(areas), int(_log_uniform(rng, *counts)), p=areas / areas.sum())
    weights = rng.dirichlet((1, 1, 1), len(chosen))
    roots = np.einsum("sk,skx->sx", weights, vertices[triangles[chosen]])
    furry = wavy_noise(roots * 3, seed) < (rng.uniform(-1, 1) if rng.random() < 0.25 else np.inf)
    chosen, weights, roots = chosen[furry], weights[furry], roots[furry]
    normals = unit(np.einsum("sk,skx->sx", weights, vertex_normals(vertices, triangles)[triangles[chosen]]))
    keys = _groom(rng, roots, normals, float(areas.sum() * furry.mean()), seed)
    opaque = bool(rng.random() < (0.45 if seed in SPARSE else 0.15)) and seed not in MIXED
    skin_colours = _markings(rng, vertices, 0.95 * rng.random((3, 3)) ** 1.6, seed + 7).astype(np.float32)
    skin_roughness = rng.uniform(0.3, 1)
    absorption = _absorption(rng, roots, keys.shape[1], opaque, seed).astype(np.float32)
    roughness = rng.uniform(0.15, 0.75), 0.3 if rng.random() < 0.5 else rng.uniform(0.15, 0.9)
    views = tuple(_view(rng, vertices) for _ in range(VIEWS))
    if seed in MIXED:
        absorption *= 0.2  # the diffuse part is about as dark as a coat of the hair looks, so keep it lit
    return ProceduralAnimal(
        vertices.astype(np.float32),
        triangles.astype(np.int32),
        skin_colours,
        skin_roughness,
        chosen.astype(np.int32),
        weights.astype(np.float32),
        keys.astype(np.float32),
        absorption,
        roughness,
        opaque,
        views,
        rng.uniform(0.1, 0.8) * (seed in MIXED),
        np.exp(-rng.uniform(3.5, 6) * np.sqrt(absorption)).astype(np.float32),
    )
