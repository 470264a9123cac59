"""Checks an animal before a conversion starts: what it consists of, and what is wrong with it."""

from dataclasses import dataclass
from pathlib import Path

import bpy

from neuralpets_core.errors import PetError

from ..capture.posing import rig_actions
from ..live.source import is_fur
from ..live.source_visibility import is_hair
from ..scene.access import armature_of, mesh_of
from ..scene.layers import rendered_objects
from ..scene.parts import moved_objects, require_skin_objects
from ..scene.shading import missing_images, missing_libraries

_MAX_NAMES = 3


@dataclass(frozen=True)
class PreflightReport:
    bones: int
    meshes: int
    vertices: int
    fur: tuple[str, ...]
    actions: tuple[str, ...]
    missing_files: tuple[str, ...]
    warnings: tuple[str, ...]
    error: str  # why it cannot be converted at all


def short_list(names: list[str] | tuple[str, ...]) -> str:
    more = f" and {len(names) - _MAX_NAMES} more" if len(names) > _MAX_NAMES else ""
    return ", ".join(names[:_MAX_NAMES]) + more


def preflight(rig: bpy.types.Object) -> PreflightReport:
    try:
        skins, error = require_skin_objects(rig), ""
    except PetError as failure:
        skins, error = [], str(failure)
    moved, rendered = moved_objects(rig), rendered_objects()
    fur = [obj.name for obj in moved if obj in rendered and is_fur(obj)]
    fur += [m.particle_system.name for skin in skins for m in skin.modifiers if is_hair(m) and m.show_render]
    actions = tuple(action.name for action in rig_actions(rig))
    warnings = []
    if not fur and not any(modifier.type == "NODES" for skin in skins for modifier in skin.modifiers):
        warnings.append("No fur is rendered, so the pet will be bald. Grow strands in the Groom panel.")
    if not actions:
        warnings.append("No action moves this armature, so poses will be made up. Actions give a better pet.")
    if not any(obj.type == "LIGHT" for obj in rendered):
        warnings.append(
            "The scene has no lamp. The pet keeps the world's light, or a studio's if that is dark."
        )
    if painted := [image.name for image in bpy.data.images if image.is_dirty and image.users]:
        warnings.append(
            f"Unsaved paint on {short_list(painted)} is left out. Use Image > Save All Images first."
        )
    return PreflightReport(
        bones=len(armature_of(rig).bones),
        meshes=len(skins),
        vertices=sum(len(mesh_of(skin).vertices) for skin in skins if skin.type == "MESH"),
        fur=tuple(fur),
        actions=actions,
        missing_files=tuple(Path(path).name for path in (*missing_libraries(), *missing_images())),
        warnings=() if error else tuple(warnings),
        error=error,
    )
