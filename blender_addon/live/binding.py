"""Which pet stands in for which armature. The .blend holds it, as a path relative to itself."""

import os
from contextlib import suppress
from pathlib import Path
from typing import Any

import bpy

from neuralpets_core.errors import PetError
from neuralpets_core.formats.pet_header import read_pet_header

from ..scene.model import scene_armatures
from ..scene.parts import movers
from ..scene.pose import matching_armature, rig_mismatch

_PATHS = ("path", "output", "dataset")


def resolve(rig: Any, stored: str) -> Path | None:
    if not stored:
        return None
    is_own = rig.library is None and not (rig.override_library and _comes_from_library(rig, stored))
    library = None if is_own else rig.library or rig.override_library.reference.library
    return Path(os.path.normpath(Path(bpy.path.abspath(stored, library=library)).absolute()))


def _comes_from_library(rig: Any, stored: str) -> bool:
    reference = rig.override_library.reference
    return reference is not None and any(getattr(reference.neuralpets, name) == stored for name in _PATHS)


def pet_path(rig: Any) -> Path | None:
    return resolve(rig, rig.neuralpets.path)


def stored_form(path: Path, blend: str) -> str:
    """Relative to the file `blend`, unless that is unsaved or on another drive."""
    if blend:
        with suppress(ValueError):
            return "//" + Path(os.path.relpath(path, Path(blend).parent)).as_posix()
    return str(path)


def bind(rig: Any, path: Path) -> None:
    rig.neuralpets.path = stored_form(path.absolute(), bpy.data.filepath)
    rig.neuralpets.show = True


def own_paths() -> list[tuple[Any, str, Path]]:
    """Each path that this file stores, with its settings and its name there."""
    rigs: list[Any] = [rig for rig in bpy.data.objects if rig.type == "ARMATURE" and rig.library is None]
    return [
        (rig.neuralpets, name, path)
        for rig in rigs
        for name in _PATHS
        if (path := resolve(rig, stored := getattr(rig.neuralpets, name)))
        and not (rig.override_library and _comes_from_library(rig, stored))
    ]


def rebase(paths: list[tuple[Any, str, Path]], blend: str) -> None:
    """Blender remaps its own relative paths at Save As, but not an add-on's."""
    for settings, name, path in paths:
        if getattr(settings, name) != (stored := stored_form(path, blend)):
            setattr(settings, name, stored)


def active_rig(context: Any) -> Any:
    """The armature that is active or moves the active object; else the scene's only one; else None."""
    waiting, seen = [context.view_layer.objects.active], {None}
    while waiting:
        found = waiting.pop(0)
        if found not in seen:
            if found.type == "ARMATURE":
                return found
            seen.add(found)
            waiting += movers(found)
    rigs = scene_armatures()
    return rigs[0] if len(rigs) == 1 else None


def rig_for(path: Path, context: Any) -> Any:
    """The armature that a pet fits: the active one if it does, else one that has no pet yet."""
    skeleton, active = read_pet_header(path).skeleton, active_rig(context)
    fitting = [rig for rig in scene_armatures() if not rig_mismatch(rig, skeleton)]
    if active and not rig_mismatch(active, skeleton):
        return active
    if fitting:
        return min(fitting, key=lambda rig: bool(rig.neuralpets.path))
    if not scene_armatures():
        raise PetError(
            f"{path.name} needs its armature. Append or link the animal first, then import the pet."
        )
    return matching_armature(skeleton)  # raises, naming the closest armature and what it lacks
