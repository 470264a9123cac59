"""What a conversion would find on an animal, and what is wrong, before any time is spent."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import bpy

from neuralpets_core.errors import PetError

from ..capture.posing import rig_actions
from ..live.source import is_fur
from ..live.source_visibility import is_hair
from ..scene.parts import moved_objects, rendered_objects, require_skin_objects
from ..scene.shading import missing_images, missing_libraries

_MAX_NAMES = 3


@dataclass(frozen=True)
class Survey:
    bones: int
    meshes: int
    vertices: int
    fur: tuple[str, ...]
    actions: tuple[str, ...]
    missing_files: tuple[str, ...]
    warnings: tuple[str, ...]
    obstacle: str  # why it cannot be converted at all


def listed(names: list[str] | tuple[str, ...]) -> str:
    more = f" and {len(names) - _MAX_NAMES} more" if len(names) > _MAX_NAMES else ""
    return ", ".join(names[:_MAX_NAMES]) + more


def survey(rig: Any) -> Survey:
    try:
        skins, obstacle = require_skin_objects(rig), ""
    except PetError as error:
        skins, obstacle = [], str(error)
    moved, rendered = moved_objects(rig), rendered_objects()
    fur = [found.name for found in moved if found in rendered and is_fur(found)]
    fur += [m.particle_system.name for skin in skins for m in skin.modifiers if is_hair(m) and m.show_render]
    actions = tuple(action.name for action in rig_actions(rig))
    warnings = []
    if not fur and not any(modifier.type == "NODES" for skin in skins for modifier in skin.modifiers):
        warnings.append("No fur is rendered, so the pet will be bald. Grow strands in the Groom panel.")
    if not actions:
        warnings.append("No action moves this armature, so poses will be made up. Actions give a better pet.")
    if not any(found.type == "LIGHT" for found in rendered):
        warnings.append(
            "The scene has no lamp. The pet keeps the world's light, or a studio's if that is dark."
        )
    if painted := [image.name for image in bpy.data.images if image.is_dirty and image.users]:
        warnings.append(f"Unsaved paint on {listed(painted)} is left out. Use Image > Save All Images first.")
    return Survey(
        bones=len(rig.data.bones),
        meshes=len(skins),
        vertices=sum(len(skin.data.vertices) for skin in skins if skin.type == "MESH"),
        fur=tuple(fur),
        actions=actions,
        missing_files=tuple(Path(path).name for path in (*missing_libraries(), *missing_images())),
        warnings=() if obstacle else tuple(warnings),
        obstacle=obstacle,
    )
