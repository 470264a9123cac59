"""Binds a pet's file to an armature. The .blend stores the path relative to itself."""

import os
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import bpy

from neuralpets_core.errors import PetError
from neuralpets_core.formats.pet_header import read_pet_header

from ..properties import PetProperties, pet_properties
from ..scene.model import scene_armatures
from ..scene.parts import movers
from ..scene.pose import matching_armature, rig_mismatch

_PATH_PROPERTIES = ("path", "output", "dataset")


class StoredPath(NamedTuple):
    properties: PetProperties
    name: str  # of the property
    absolute: Path


def resolve(rig: bpy.types.Object, stored: str) -> Path | None:
    """A stored path made absolute. A linked armature's paths are relative to its library."""
    if not stored:
        return None
    reference = _inherited_from(rig, stored)
    library = rig.library or (reference.library if reference else None)
    return Path(os.path.normpath(Path(bpy.path.abspath(stored, library=library)).absolute()))


def _inherited_from(rig: bpy.types.Object, stored: str) -> bpy.types.Object | None:
    """The linked armature that `rig` overrides, if the stored path comes from there."""
    reference = rig.override_library.reference if rig.override_library else None
    if not isinstance(reference, bpy.types.Object):
        return None
    return (
        reference
        if any(getattr(pet_properties(reference), name) == stored for name in _PATH_PROPERTIES)
        else None
    )


def pet_path(rig: bpy.types.Object) -> Path | None:
    return resolve(rig, pet_properties(rig).path)


def blend_relative(path: Path, blend: str) -> str:
    """Relative to the file `blend`, unless that is unsaved or on another drive."""
    if blend:
        with suppress(ValueError):
            return "//" + Path(os.path.relpath(path, Path(blend).parent)).as_posix()
    return str(path)


def bind(rig: bpy.types.Object, path: Path) -> None:
    pet_properties(rig).path = blend_relative(path.absolute(), bpy.data.filepath)
    pet_properties(rig).show = True


def local_paths() -> list[StoredPath]:
    """The paths that this .blend stores itself, not those that come from a library."""
    rigs = [rig for rig in bpy.data.objects if rig.type == "ARMATURE" and rig.library is None]
    return [
        StoredPath(pet_properties(rig), name, path)
        for rig in rigs
        for name in _PATH_PROPERTIES
        if (path := resolve(rig, stored := getattr(pet_properties(rig), name)))
        and not _inherited_from(rig, stored)
    ]


def rebase(paths: list[StoredPath], blend: str) -> None:
    """Blender remaps its own relative paths at Save As, but not an add-on's."""
    for settings, name, path in paths:
        if getattr(settings, name) != (stored := blend_relative(path, blend)):
            setattr(settings, name, stored)


def active_rig(context: bpy.types.Context) -> bpy.types.Object | None:
    """The armature that is active or moves the active object; else the scene's only one; else None."""
    queue, seen = [context.view_layer.objects.active], set()
    while queue:
        obj = queue.pop(0)
        if obj is not None and obj not in seen:
            if obj.type == "ARMATURE":
                return obj
            seen.add(obj)
            queue += movers(obj)
    rigs = scene_armatures()
    return rigs[0] if len(rigs) == 1 else None


def rig_for(path: Path, context: bpy.types.Context) -> bpy.types.Object:
    """The armature that a pet fits: the active one if it does, else one that has no pet yet."""
    skeleton, active = read_pet_header(path).skeleton, active_rig(context)
    matching = [rig for rig in scene_armatures() if not rig_mismatch(rig, skeleton)]
    if active and not rig_mismatch(active, skeleton):
        return active
    if matching:
        return min(matching, key=lambda rig: bool(pet_properties(rig).path))
    if not scene_armatures():
        raise PetError(
            f"{path.name} needs its armature. Append or link the animal first, then import the pet."
        )
    return matching_armature(skeleton)  # raises, naming the closest armature and what it lacks
