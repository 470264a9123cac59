"""`neuralpets groom` inside Blender: open a model, give its skin a coat of strands, and save it."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import bpy
import numpy as np

from neuralpets_core.errors import PetError
from neuralpets_core.geometry.mesh import area_normals
from neuralpets_core.groom.anatomy import is_bald_name
from neuralpets_core.progress import Progress, Report, ignore_progress
from neuralpets_core.protocol.blender_calls import GrownCoat

from ..scene.access import curves_of, mesh_of
from ..scene.geometry import read_positions, transform_points
from ..scene.layers import rendered_objects
from ..scene.model import find_armature, open_model, save_blend, scene_armatures
from ..scene.parts import require_skin_objects
from . import fitting, settings
from .hair import make_strands
from .skin import mesh_triangles

_SMALLEST_PART = 0.03  # of the largest mesh's area; smaller ones are eyes, teeth and the like


def _world_points(skin: bpy.types.Object) -> np.ndarray:
    return transform_points(skin.matrix_world, read_positions(mesh_of(skin)))


def _area(skin: bpy.types.Object) -> float:
    return float(
        np.linalg.norm(area_normals(_world_points(skin), mesh_triangles(mesh_of(skin))), axis=1).sum()
    )


def _choose_skins(rig: bpy.types.Object | None, names: list[str]) -> list[bpy.types.Object]:
    meshes = {obj.name: obj for obj in rendered_objects() if obj.type == "MESH" and mesh_of(obj).polygons}
    choices = ", ".join(f'"{name}"' for name in sorted(meshes))
    if not meshes:
        raise PetError("The scene has no mesh that is rendered, so nothing to grow fur on. Check the file.")
    for name in names:
        if name not in meshes:
            raise PetError(f'The scene has no mesh named "{name}". Choose from {choices}.')
    if names or len(meshes) == 1:
        return [meshes[name] for name in dict.fromkeys(names or meshes)]
    rigged = [obj for obj in require_skin_objects(rig) if obj.name in meshes] if rig else []
    if not rigged:
        raise PetError(
            f"No armature says which mesh is the animal. Choose from {choices} with --object NAME."
        )
    if groomed := [obj for obj in rigged if settings.settings_of(obj).has_fur]:
        return groomed
    rigged = [obj for obj in rigged if not is_bald_name(obj.name)] or rigged
    largest = max(map(_area, rigged))
    return [obj for obj in rigged if _area(obj) >= _SMALLEST_PART * largest]


def _set_up_groom(
    skin: bpy.types.Object, preset: str | None, size: float, smooth: bool, report: Report
) -> None:
    """A groom that the file already has is kept, unless a preset is given."""
    groom = settings.settings_of(skin)
    if not groom.has_fur:
        fitting.add_fur(skin, report=report)
        if smooth:
            fitting.smooth_if_coarse(skin)
        preset = preset or "natural"
    if preset:
        fitting.apply_preset(skin, preset, size)
    fitting.ensure_colour(skin)


@contextmanager
def _at_rest_and_shown(skins: list[bpy.types.Object]) -> Iterator[None]:
    """Gravity should bend the fur as the animal stands. Blender skips what is disabled in viewports."""
    overrides: list[tuple[object, str, object]] = [
        (rig.data, "pose_position", "REST") for rig in scene_armatures()
    ]
    overrides += [(obj, "hide_viewport", False) for obj in (*skins, *bpy.data.collections)]
    before = [(owner, name, getattr(owner, name)) for owner, name, _ in overrides]
    for owner, name, value in overrides:
        setattr(owner, name, value)
    bpy.context.view_layer.update()
    yield
    for owner, name, value in before:
        setattr(owner, name, value)


def _grow(
    skins: list[bpy.types.Object],
    preset: str | None,
    changes: dict[str, float],
    strands: int | None,
    smooth: bool,
    report: Report,
) -> list[GrownCoat]:
    size = float(np.ptp(np.concatenate([_world_points(skin) for skin in skins]), axis=0).max())
    area, grown = sum(map(_area, skins)), []
    for done, skin in enumerate(skins):
        report(Progress("Growing fur", done, len(skins), skin.name))
        groom = settings.settings_of(skin)
        if strands or not groom.has_fur:
            groom.strand_count = round((strands or groom.strand_count) * _area(skin) / max(area, 1e-30))
        _set_up_groom(skin, preset, size, smooth, report)
        for name, value in changes.items():
            setattr(groom, name, value * size if name == "length" else value)
        style = settings.read_style(skin)
        grown.append(GrownCoat(skin.name, len(curves_of(make_strands(skin)).curves), style))
    report(Progress("Growing fur", len(skins), len(skins)))
    return grown


def groom_file(
    model: Path,
    output: Path,
    preset: str | None,
    changes: dict[str, float],
    strands: int | None,
    objects: list[str],
    bald: list[str],
    smooth: bool,
    armature: str | None,
    allow_scripts: bool,
    report: Report = ignore_progress,
) -> list[GrownCoat]:
    settings.register()
    report(Progress("Opening the model"))
    open_model(model, allow_scripts)
    rig = find_armature(armature) if armature or (scene_armatures() and not objects) else None
    skins = _choose_skins(rig, objects)
    for name in bald:
        if name not in bpy.data.materials:
            choices = ", ".join(sorted({f'"{slot.name}"' for skin in skins for slot in skin.material_slots}))
            raise PetError(f'The file has no material named "{name}". Choose from {choices}.')
        setattr(bpy.data.materials[name], settings.BALD, True)

    with _at_rest_and_shown(skins):
        grown = _grow(skins, preset, changes, strands, smooth, report)
    save_blend(output)
    return grown
