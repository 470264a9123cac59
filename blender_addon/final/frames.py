"""The child Blender's side of `neuralpets composite`: one open scene, in which pets replace their animals."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import bpy
import numpy as np

from neuralpets_core.errors import PetError
from neuralpets_core.formats.dataset_arrays import camera_to_json, save_pose
from neuralpets_core.formats.pet_header import read_pet_header
from neuralpets_core.progress import Progress, Report, ignore_progress

from ..live.source import is_fur, source_objects
from ..live.source_visibility import is_hair
from ..scene.camera import read_camera
from ..scene.cycles import render_still, save_render, use_cycles, use_exr, use_png
from ..scene.history import History, read_with_past
from ..scene.model import open_model, warn_of_blocked_scripts
from ..scene.parts import evaluate_skin_only
from ..scene.pose import PoseReader, matching_armature
from ..scene.shading import missing_images, missing_libraries
from .card import add_card

_STAGE = "Reading the scene"


@dataclass(frozen=True)
class _Cast:
    reader: PoseReader
    rig: Any
    history: History | None
    collection: Any  # for its card, so that view layers treat it as they did the animal


_cast: list[_Cast] = []


def open_scene(
    path: str,
    pets: list[tuple[str, str | None]],
    output: str | None,
    exr: bool,
    shadow: str,
    allow_scripts: bool,
    report: Report = ignore_progress,
) -> dict[str, Any]:
    """`pets` pairs a file with its armature's name. Returns the frames, and the pixel filter's width."""
    open_model(path, allow_scripts)
    scene: Any = bpy.context.scene
    if scene.render.engine == "BLENDER_WORKBENCH":
        raise PetError("Workbench cannot render a pet. Choose Cycles or EEVEE in the Render properties.")
    if missing := [*missing_libraries(), *missing_images()]:
        report(Progress(_STAGE, warning=f"Files are missing: {', '.join(missing)}."))
    is_cycles = scene.render.engine == "CYCLES"
    if is_cycles and scene.cycles.device == "GPU":
        use_cycles(scene)
    _cast[:] = [_replace(pet, armature, shadow, report) for pet, armature in pets]
    warn_of_blocked_scripts(report)
    if output:
        scene.render.filepath = output
    if exr:
        use_exr(scene)
    elif scene.render.is_movie_format:
        report(Progress(_STAGE, warning="Frames are written as PNG files, not as a video."))
        use_png(scene, "8")
    scene.render.use_sequencer = False
    return {
        "frames": (scene.frame_start, scene.frame_end + 1, scene.frame_step),
        "filter_width": scene.cycles.filter_width if is_cycles else scene.render.filter_size,
    }


def _replace(pet: str, armature: str | None, shadow: str, report: Report) -> _Cast:
    """The animal stays for every ray but the camera's: it casts the shadow, and shows in mirrors."""
    header = read_pet_header(pet)
    rig = matching_armature(header.skeleton, armature)
    evaluate_skin_only(rig)
    reader = PoseReader(rig, header.skeleton, header.skin_parts, report)
    source = source_objects(rig, reader)
    for found in source:
        found.visible_camera = False
        if shadow == "body":
            found.hide_render |= is_fur(found)
            for modifier in filter(is_hair, found.modifiers):
                modifier.show_render = False
    homes = (home for found in source for home in found.users_collection)
    editable = (home for home in homes if not (home.library or home.override_library or home.hide_render))
    history = History(header.carriers, header.skeleton) if header.carriers else None
    return _Cast(reader, rig, history, next(editable, bpy.context.scene.collection))


def frame_file(frame: int) -> str:
    return bpy.context.scene.render.frame_path(frame=frame)


def read_frame(frame: int, pose_files: list[str]) -> dict[str, Any]:
    """Write each pet's pose, and return the camera."""
    bpy.context.scene.frame_set(frame)
    for cast, file in zip(_cast, pose_files, strict=True):
        save_pose(Path(file), read_with_past(cast.reader, cast.history, cast.rig))
    return camera_to_json(read_camera(bpy.context.scene))


def render_frame(card_files: list[str | None], path: str) -> None:
    """Render the frame that was read last. A pet that is out of view has no file."""
    scene, made = bpy.context.scene, []
    camera = read_camera(scene)
    for cast, file in zip(_cast, card_files, strict=True):
        if file:
            with np.load(file, allow_pickle=False) as arrays:
                blocks = add_card(scene, camera, tuple(arrays["corner"]), arrays["rgba"], arrays["depth"])
            cast.collection.objects.link(blocks[0])
            made += blocks
    render_still()
    save_render(scene, Path(path))
    bpy.data.batch_remove(made)
