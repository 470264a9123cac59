"""Strand pets and their lights, made of arrays alone: a furry sausage, and a flat card."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, lru_cache

import numpy as np
import torch

from neuralpets_core.animal import Skin
from neuralpets_core.appearance import POINTS_PER_CURVE, SHADING_POSITIONS, Appearance, Fur, SkinMaterial
from neuralpets_core.formats.dataset_folder import DEFAULT_FILTER_WIDTH
from neuralpets_core.geometry.mesh import area_normals, weld_vertices
from neuralpets_core.geometry.vectors import unit
from neuralpets_core.lighting import SKY_SHAPE, Light, Lighting, Surroundings, sky_directions, sun

from ..kernels.device import Kernels
from ..strands.instant import blank_shader, instant_pet
from ..strands.pet import StrandPet
from ..strands.renderer import StrandRenderer
from ..strands.shader import TERM_POWERS, FurShader
from .synthetic_pet import SKELETON, Triple, ellipsoid, skin_of

DARK_SKY = np.zeros((*SKY_SHAPE, 3), np.float32)
WHITE_SKY = Lighting((), DARK_SKY + 1)
CARD_SIZE = np.array([2.0, 0.5])


def rectangle(centre: Triple, half_x: float, half_y: float, albedo: Triple = (0, 0, 0)) -> Surroundings:
    """A level one, which faces up."""
    corners = np.array([(-1, -1, 0), (1, -1, 0), (1, 1, 0), (-1, 1, 0)]) * (half_x, half_y, 0) + centre
    triangles = corners[[[0, 1, 2], [0, 2, 3]]].astype(np.float32)
    return Surroundings(triangles, np.array([albedo] * 2, np.float32), np.zeros((2, 3), np.float32))


def lamp(position: Triple, colour: Triple = (20, 20, 20), radius: float = 0.05) -> Light:
    """A point lamp, whose axis points at the origin."""
    place = np.array(position, float)
    return Light("point", np.array(colour, float), place, unit(1e-9 - place), radius)


@cache
def every_light() -> Lighting:
    """One light of each kind, a sky that is brighter above, a floor, and a board that shades one end."""
    lights = (
        sun(np.array([2.0, 1.8, 1.5]), -unit(np.array([0.2, -0.4, 0.9])), 0.02),
        lamp((-2, -2, 1), (3, 6, 9)),
        replace(lamp((1.5, -1, 1.5), (9, 3, 3)), kind="spot", cone=(0.95, 0.99), casts_shadow=False),
        replace(lamp((0, 2.5, 1), radius=0.7), kind="area"),
    )
    objects = rectangle((0, 0, -0.7), 6, 6, (0.3, 0.5, 0.2)), rectangle((1.2, -0.4, 1), 0.5, 1)
    around = Surroundings(*map(np.concatenate, zip(*(vars(each).values() for each in objects), strict=True)))
    sky = (0.3 + 0.2 * sky_directions()[..., 2:]) * (0.7, 0.9, 1.2)
    return Lighting(lights, sky.astype(np.float32), around)


def plain_material(skin: Skin) -> SkinMaterial:
    count = len(skin.triangles)
    return SkinMaterial(
        (np.array([[[200, 150, 120, 255]]], np.uint8),),
        np.zeros(count, np.int32),
        np.zeros((count, 3, 2), np.float32),
        weld_vertices(skin.vertices)[1][skin.triangles].astype(np.int32),
        np.full(count, 0.5, np.float32),
        np.full(count, 0.04, np.float32),
        np.zeros(count, np.float32),
        np.zeros((count, 3), np.float32),
    )


def grow_fur(skin: Skin, count: int, radius: float = 0.008) -> Fur:
    """Strands that taper, and bend towards +x. Every fifth is opaque."""
    rng, faces = np.random.default_rng(0), area_normals(skin.vertices.astype(float), skin.triangles)
    areas = np.linalg.norm(faces, axis=1)
    triangles, weights = rng.choice(len(areas), count, p=areas / areas.sum()), rng.dirichlet((1, 1, 1), count)
    roots = np.einsum("nk,nkx->nx", weights, skin.vertices[skin.triangles[triangles]])
    along = np.linspace(0, 1, POINTS_PER_CURVE)[:, None]
    lean = rng.normal((0.7, 0, 0), 0.3, (count, 1, 3))
    points = roots[:, None] + 0.17 * along * (unit(faces[triangles])[:, None] + along * lean)
    colours = rng.uniform((0.6, 0.35, 0.2), (0.9, 0.6, 0.4), (count, len(SHADING_POSITIONS), 3))
    return Fur(
        points.astype(np.float32),
        np.tile(radius * (1 - 0.6 * along.T), (count, 1)).astype(np.float32),
        np.arange(count, dtype=np.int32),
        triangles.astype(np.int32),
        weights.astype(np.float32),
        colours.astype(np.float32),
        rng.uniform(0.3, 0.5, (count, 2)).astype(np.float32),
        np.arange(count) % 5 == 0,
    )


def strand_pet(skin: Skin, fur: Fur, material: SkinMaterial) -> StrandPet:
    return instant_pet(SKELETON, skin, Appearance(fur, material), every_light())


@cache
def furry_pet(strands: int = 500, radius: float = 0.008) -> StrandPet:
    """Its polygons are quads. One end is metal, and the other glows."""
    vertices, triangles = ellipsoid(rows=14, columns=10)
    skin, x = skin_of(vertices, triangles, np.clip(0.5 + vertices[:, 0], 0, 1)), vertices[triangles[:, 0], 0]
    material = replace(
        plain_material(skin),
        metallic=(x > 0.6).astype(np.float32),
        emission=np.outer(x < -0.7, (0.05, 0.1, 0.02)).astype(np.float32),
        polygon_ids=np.arange(len(triangles), dtype=np.int32) // 2,
    )
    return strand_pet(skin, grow_fur(skin, strands, radius), material)


def albedo_shader() -> FurShader:
    """Draws a point's own colour times the mean ambient light, so that a picture has a known value."""
    shader = blank_shader()
    with torch.no_grad():
        for parameter in shader.parameters():
            parameter.zero_()
        first_ambient = TERM_POWERS.index((0, 0, 0), 1)
        shader.ambient_last.bias[first_ambient:] = shader.light_last.bias[:] = -50
        shader.ambient_last.bias[TERM_POWERS.index((1, 0, 0), first_ambient)] = 0
    return shader


def card_uvs(points: np.ndarray) -> np.ndarray:
    """They start below zero and repeat."""
    return points[..., :2] * (0.7, 1.6) + (0.1, -0.3)


@cache
def card_pet(see_through: bool) -> StrandPet:
    """Two bare triangles at z = 0, which face up and have a random texture."""
    corners = rectangle((0, 0, 0), *CARD_SIZE / 2).triangles.reshape(-1, 3)[[0, 1, 2, 5]]
    skin = skin_of(corners, np.array([[0, 1, 2], [0, 2, 3]], np.int32), np.zeros(4))
    texture = np.random.default_rng(1).integers(70, 256, (3, 5, 4), np.uint8)
    texture[..., 3] = texture[..., 3] * (texture[..., 3] > 130) if see_through else 255
    uvs = card_uvs(corners[skin.triangles]).astype(np.float32)
    return strand_pet(skin, grow_fur(skin, 0), replace(plain_material(skin), textures=(texture,), uvs=uvs))


_shared_renderer: Callable[..., StrandRenderer] = lru_cache(maxsize=3)(StrandRenderer)


def renderer_of(pet: StrandPet, kernels: Kernels, **changes: object) -> StrandRenderer:
    """Callers share it, since it is slow to make. `changes` may give another shader or features."""
    renderer = _shared_renderer(pet, kernels)
    renderer.take_training(replace(pet, **changes))  # type: ignore[arg-type]
    renderer.filter_width = DEFAULT_FILTER_WIDTH
    return renderer
