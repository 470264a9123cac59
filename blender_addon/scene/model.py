"""Opening a model and saving a .blend. Opening replaces the whole session: it is for a child Blender."""

import codecs
import os
from pathlib import Path
from typing import Any

import bpy

from neuralpets_core.errors import PetError
from neuralpets_core.formats.files import MODEL_SUFFIXES, atomic_write
from neuralpets_core.progress import Progress, Report

from .parts import moved_objects

_opened_paths: list[Path] = []


def open_model(path: str | os.PathLike[str], allow_scripts: bool = False) -> None:
    """Load a .blend, or import a glTF or FBX file into an empty scene, and enter Object mode."""
    path = Path(path).absolute()
    suffix = path.suffix.lower()
    if not path.is_file():
        raise PetError(f"{path} {'is not a file' if path.exists() else 'does not exist'}. Check the path.")
    if suffix not in MODEL_SUFFIXES:
        raise PetError(f"{path} is not a model. Give a file that ends in {', '.join(MODEL_SUFFIXES)}.")
    if not os.access(path, os.R_OK):
        raise PetError(f"Cannot read {path}: permission denied. Ask its owner for access, or use a copy.")
    try:
        if suffix == ".blend":
            bpy.context.preferences.filepaths.use_scripts_auto_execute = allow_scripts
            bpy.ops.wm.open_mainfile(filepath=str(path), load_ui=False, use_scripts=allow_scripts)
        else:
            _import(path)
    except RuntimeError as error:
        reason = [
            line for line in str(error).splitlines() if line.strip() and not line.startswith("Location")
        ]
        raise PetError(
            f"Cannot read {path}: it is damaged, cut short, or from a newer Blender "
            f"({''.join(reason[-1:]).removeprefix('Error: ').strip()}). Save or export it again."
        ) from error
    _opened_paths[:] = [path]
    if bpy.context.mode != "OBJECT" and bpy.ops.object.mode_set.poll():
        bpy.ops.object.mode_set(mode="OBJECT")


def _import(path: Path) -> None:
    bpy.ops.wm.read_factory_settings(use_empty=True)
    if path.suffix.lower() == ".fbx":
        outcome = bpy.ops.import_scene.fbx(filepath=str(path))
        _fix_fbx_opacity()
    else:
        _refuse_byte_order_mark(path)
        outcome = bpy.ops.import_scene.gltf(filepath=str(path), disable_bone_shape=True)
    if "FINISHED" not in outcome:
        raise RuntimeError("the importer gave up")
    for action in bpy.data.actions:
        action.use_fake_user = True


def _refuse_byte_order_mark(path: Path) -> None:
    """glTF forbids one, and the importer would call the file damaged."""
    with path.open("rb") as file:
        if file.read(3).startswith((codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            raise PetError(
                f"Cannot read {path}: glTF must be UTF-8 with no byte-order mark. Save it as that."
            )


def _fix_fbx_opacity() -> None:
    """Exporters disagree on which way FBX transparency runs. An invisible model was meant to be opaque."""
    trees = [material.node_tree for material in bpy.data.materials if material.node_tree]
    nodes = [node for tree in trees for node in tree.nodes if node.type == "BSDF_PRINCIPLED"]
    alphas: list[Any] = [node.inputs["Alpha"] for node in nodes if not node.inputs["Alpha"].is_linked]
    if not any(alpha.default_value for alpha in alphas):
        for alpha in alphas:
            alpha.default_value = 1


def warn_of_blocked_scripts(report: Report) -> None:
    """Call it once the scene has been evaluated, which is when a Python driver is refused."""
    if bpy.app.autoexec_fail:
        warning = (
            f"The file's scripts were not run ({bpy.app.autoexec_fail_message}). If the rig needs them and "
            "you trust the file, pass --allow-scripts."
        )
        report(Progress("Reading", warning=warning))


def scene_armatures() -> list[bpy.types.Object]:
    """The scene's armatures that deform a mesh; failing that, those with children; failing that, all.

    One that rides on another, such as the rig of a tongue, is part of that one's animal.
    """
    objects = bpy.context.scene.objects
    rigs = [obj for obj in objects if obj.type == "ARMATURE"]
    modifiers = (modifier for obj in objects for modifier in obj.modifiers)
    deforming = {
        modifier.object for modifier in modifiers if isinstance(modifier, bpy.types.ArmatureModifier)
    }
    deforming |= {obj.parent for obj in objects if obj.parent_type == "ARMATURE"}
    rigs = [rig for rig in rigs if rig in deforming] or [rig for rig in rigs if rig.children] or rigs
    carried = {obj for rig in rigs for obj in moved_objects(rig)} if len(rigs) > 1 else set()
    return [rig for rig in rigs if rig not in carried] or rigs


def find_armature(name: str | None = None) -> bpy.types.Object:
    """The armature object of that name, or the only one in the scene that moves anything."""
    rigs = scene_armatures()
    choices = ", ".join(sorted(f'"{rig.name}"' for rig in rigs))
    if not rigs:
        raise PetError(_no_armature_message())
    if name:
        for obj in bpy.context.scene.objects:
            if obj.name == name and obj.type == "ARMATURE":
                return obj
        raise PetError(f'The scene has no armature named "{name}". Choose from {choices}.')
    if len(rigs) > 1:
        raise PetError(f"The scene has several armatures: {choices}. Choose one with --armature NAME.")
    return rigs[0]


def _no_armature_message() -> str:
    for obj in bpy.context.scene.objects:
        instanced = obj.instance_collection.all_objects if obj.instance_collection else ()
        if any(inner.type == "ARMATURE" for inner in instanced):
            return (
                f'The only armature is inside the collection instance "{obj.name}", where it cannot be '
                "posed. Use Object > Library Override > Make on it, or give the file that it comes from."
            )
    return (
        "The scene has no armature. Rig the animal (parent its mesh to an armature, with weights), "
        "or export it again with its skeleton."
    )


def save_blend(path: str | os.PathLike[str]) -> None:
    """Save a copy of the session, with relative paths made valid from the new place."""
    path = Path(path).absolute()
    if path.suffix.lower() != ".blend":
        raise PetError(f"Cannot write {path}: give a name that ends in .blend.")
    sources = [*_opened_paths, *([Path(bpy.data.filepath)] if bpy.data.filepath else [])]
    if path.exists() and any(source.exists() and path.samefile(source) for source in sources):
        raise PetError(f"{path} is the input, which is never changed. Choose another name for the output.")
    with atomic_write(path) as scratch:
        try:
            bpy.ops.wm.save_as_mainfile(filepath=str(scratch), copy=True, relative_remap=True, compress=True)
        except RuntimeError as error:
            scratch.with_name(scratch.name + "@").unlink(missing_ok=True)  # Blender's own scratch file
            raise OSError(str(error).strip().removeprefix("Error: ")) from error
