"""The skin's materials as textures and values per triangle."""

from collections.abc import Hashable
from contextlib import ExitStack
from dataclasses import dataclass

import bpy
import numpy as np

from neuralpets_core.animal import Skin
from neuralpets_core.appearance import SkinMaterial
from neuralpets_core.errors import PetError
from neuralpets_core.geometry.mesh import area_normals
from neuralpets_core.limits import MAX_TEXELS
from neuralpets_core.progress import Progress, Report
from neuralpets_core.srgb import srgb_from_linear

from ..scene.access import present
from ..scene.geometry import evaluated_mesh, read_array
from ..scene.layers import rendered_objects
from ..scene.shading import slot_material
from .atlas import bake_atlas, leg_lengths, texel_count
from .evaluation import evaluating
from .graph import Resources
from .mesh_points import MeshPart, MeshPoints, UvPoints
from .mixing import surface_colour, surface_finish
from .points import ShadingPoints
from .uv_texture import uv_window

_TEXELS_ALONG_ANIMAL = 1500
_LEAST_TEXELS_ALONG_PATCH = 256  # so that an eye holds up in a close-up
_ATLAS_TEXELS = 12_000_000  # in all atlases together
_FINISH_SAMPLES = np.array([(2, 2, 2), (4, 1, 1), (1, 4, 1), (1, 1, 4)]) / 6
_BATCH_TRIANGLES = 1 << 17
_TRANSPARENT = np.array([128, 128, 128, 0], np.uint8)
_STAGE = "Reading the materials"


@dataclass(frozen=True, eq=False)
class _Patch:
    """The triangles of one part that have one material."""

    part: MeshPart
    material: bpy.types.Material | None
    triangles: np.ndarray  # in the part
    rows: np.ndarray  # in the skin
    is_visible: bool


def read_skin_material(skin: Skin, resources: Resources, report: Report) -> SkinMaterial:
    """Call it in the rest pose."""
    with ExitStack() as meshes:
        patches, normal_ids = _patches(skin, meshes)
        textures, texture_ids, uvs = _textures(skin, patches, resources, report)
        finish = np.zeros((len(skin.triangles), 6), np.float32)
        for patch in patches:
            if patch.is_visible:
                finish[patch.rows] = _finish(patch, resources)
        polygon_ids = _polygon_ids(patches, len(skin.triangles))
    roughness, specular, metallic = finish[:, :3].T.copy()
    return SkinMaterial(
        textures,
        texture_ids,
        uvs,
        normal_ids,
        roughness,
        specular,
        metallic,
        finish[:, 3:].copy(),
        polygon_ids,
    )


def _polygon_ids(patches: list[_Patch], count: int) -> np.ndarray:
    begins_polygon = np.ones(count, bool)
    for patch in patches:
        polygons = read_array(patch.part.mesh.loop_triangles, "polygon_index", dtype=np.int32)
        begins_polygon[patch.rows] = (np.diff(polygons, prepend=-1) != 0)[patch.triangles]
    return (begins_polygon.cumsum() - 1).astype(np.int32)


def _patches(skin: Skin, meshes: ExitStack) -> tuple[list[_Patch], np.ndarray]:
    """Also returns the skin's normal ids."""
    depsgraph, rendered = bpy.context.evaluated_depsgraph_get(), rendered_objects()
    patches: list[_Patch] = []
    normal_ids = np.empty(skin.triangles.shape, np.int32)
    first_vertex = first_normal = 0
    for entry in skin.parts:
        vertices = skin.triangles - first_vertex
        rows = np.flatnonzero((vertices[:, 0] >= 0) & (vertices[:, 0] < entry.vertex_count))
        obj = bpy.context.scene.objects.get(entry.name)
        evaluated = obj.evaluated_get(depsgraph) if obj else None
        mesh = meshes.enter_context(evaluated_mesh(evaluated)) if evaluated else None
        part = MeshPart(evaluated, mesh) if evaluated and mesh else None
        if not (obj and evaluated and part and np.array_equal(part.vertices, vertices[rows])):
            raise PetError(f'The mesh of "{entry.name}" changed while the animal was read. Try again.')
        normal_ids[rows] = part.normal_ids() + first_normal
        first_vertex, first_normal = first_vertex + entry.vertex_count, normal_ids[rows].max() + 1
        hides_emitter = bool(obj.particle_systems or obj.is_instancer) and not obj.show_instancer_for_render
        is_visible = obj in rendered and obj.visible_camera and not hides_emitter
        slots = part.material_indices()
        for slot in np.unique(slots).tolist():
            triangles = np.flatnonzero(slots == slot)
            patches.append(
                _Patch(part, slot_material(evaluated, slot), triangles, rows[triangles], is_visible)
            )
    return patches, normal_ids


def _finish(patch: _Patch, resources: Resources) -> np.ndarray:
    """(N, 6): each triangle's mean roughness, specular, metallic and emission."""
    means = np.empty((len(patch.triangles), 6), np.float32)
    for start in range(0, len(means), _BATCH_TRIANGLES):
        batch = slice(start, start + _BATCH_TRIANGLES)
        points = MeshPoints(patch.part, patch.triangles[batch], _FINISH_SAMPLES)
        with evaluating(patch.material, points, resources) as evaluation:
            finish = surface_finish(evaluation)
        values = (finish.roughness, finish.specular, finish.metallic, finish.emission)
        for columns, value in zip(np.split(means[batch], (1, 2, 3), axis=1), values, strict=True):
            columns[:] = value.mean(axis=1) if value.ndim == 3 else value
    return np.nan_to_num(means)


def _texels(patch: _Patch, points: ShadingPoints, resources: Resources) -> np.ndarray:
    """(..., 4) uint8: sRGB colour and straight alpha."""
    with evaluating(patch.material, points, resources) as evaluation:
        colour, alpha = surface_colour(evaluation)
    texels = np.empty((*np.broadcast_shapes(colour.shape, alpha.shape)[:-1], 4), np.uint8)
    texels[..., :3], texels[..., 3:] = srgb_from_linear(colour) * 255 + 0.5, alpha * 255 + 0.5
    return texels


def _textures(
    skin: Skin, patches: list[_Patch], resources: Resources, report: Report
) -> tuple[tuple[np.ndarray, ...], np.ndarray, np.ndarray]:
    """The textures, each triangle's index among them, and its UVs."""
    textures: dict[Hashable, np.ndarray] = {}
    keys: dict[_Patch, Hashable] = {}
    uvs = np.full((len(skin.triangles), 3, 2), 0.5, np.float32)
    size = max(float(np.ptp(skin.vertices, axis=0).max()), 1e-12)
    areas = np.linalg.norm(area_normals(skin.vertices / size, skin.triangles), axis=1)
    densities: dict[_Patch, float] = {}  # of those that need an atlas, in texels along the animal
    for done, patch in enumerate(patches):
        report(Progress(_STAGE, done, len(patches)))
        probe = MeshPoints(patch.part, patch.triangles[:1], _FINISH_SAMPLES)
        texel = _texels(patch, probe, resources) if patch.is_visible else _TRANSPARENT
        if not probe.inputs_read or texel.ndim == 1:
            keys[patch] = texel.tobytes()
            textures[keys[patch]] = texel.reshape(1, 1, 4)
            continue
        side = max(float(np.sqrt(areas[patch.rows].sum())), 1e-9)
        density = max(_TEXELS_ALONG_ANIMAL, _LEAST_TEXELS_ALONG_PATCH / side)
        corners = present(patch.part.attribute(min(probe.inputs_read)))[patch.triangles]
        window = None
        if len(probe.inputs_read) == 1 and corners.shape[2] == 2:
            corners = np.nan_to_num(corners).clip(-1e6, 1e6)
            uv_area = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])).sum() / 2
            room = (MAX_TEXELS - 4 * _ATLAS_TEXELS - sum(each.size // 4 for each in textures.values())) // 4
            wanted = density * side / max(np.sqrt(uv_area), 1e-2)
            window = uv_window(
                patch.material, patch.part, corners, wanted, int(max(room, 1) ** 0.5), resources
            )
        if window is None:
            densities[patch] = density
            continue
        keys[patch] = (patch.material, window, _fingerprint(patch, resources))
        if keys[patch] not in textures:
            textures[keys[patch]] = window.bake(
                lambda uv, patch=patch: _texels(patch, UvPoints(patch.part, uv), resources)  # type: ignore[misc]
            )
        uvs[patch.rows] = window.texture_uvs(corners)
    for done, (patch, legs) in enumerate(_atlas_legs(skin, size, densities).items()):
        report(Progress("Baking the materials", done, len(densities)))
        keys[patch] = patch
        textures[patch], uvs[patch.rows] = _atlas(patch, legs, resources)
    texture_ids, indices = np.zeros(len(uvs), np.int32), {key: index for index, key in enumerate(textures)}
    for patch, key in keys.items():
        texture_ids[patch.rows] = indices[key]
    return tuple(textures.values()), texture_ids, uvs


def _fingerprint(patch: _Patch, resources: Resources) -> bytes:
    """Tells apart the looks that one material has on different objects, as through Object Info."""
    return _texels(
        patch, UvPoints(patch.part, np.random.default_rng(0).random((4096, 2))), resources
    ).tobytes()


def _atlas_legs(skin: Skin, size: float, densities: dict[_Patch, float]) -> dict[_Patch, np.ndarray]:
    corners = {patch: skin.vertices[skin.triangles[patch.rows]] / size for patch in densities}
    scale = 1.0
    while True:
        legs = {
            patch: leg_lengths(corners[patch] * (density * scale)) for patch, density in densities.items()
        }
        total = sum(map(texel_count, legs.values()))
        if total <= max(_ATLAS_TEXELS, len(skin.triangles)):
            return legs
        scale *= min(0.9, (_ATLAS_TEXELS / total) ** 0.5)


def _atlas(patch: _Patch, legs: np.ndarray, resources: Resources) -> tuple[np.ndarray, np.ndarray]:
    def shade(triangles: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return _texels(patch, MeshPoints(patch.part, patch.triangles[triangles], weights), resources)

    return bake_atlas(legs, shade)
