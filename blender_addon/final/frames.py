"""The child Blender's side of `neuralpets composite`: one open scene, in which pets replace their animals."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress
from pathlib import Path

import bpy

from neuralpets_core.errors import PetError
from neuralpets_core.formats.pet_header import read_pet_header
from neuralpets_core.progress import Progress, Report, ignore_progress
from neuralpets_core.protocol.blender_calls import CardImage, CompositeInfo, FrameState

from ..live.source import is_fur, source_objects
from ..live.source_visibility import is_hair
from ..scene.camera import read_camera
from ..scene.cycles import render_still, save_render, use_cycles, use_exr, use_png
from ..scene.frame_state import ShotAnimal, read_states, warn_of_rolling_shutter
from ..scene.history import History
from ..scene.lighting import LightingReader
from ..scene.lighting.scan import evaluate_set_as_rendered
from ..scene.model import open_model, warn_of_blocked_scripts
from ..scene.parts import evaluate_skin_only
from ..scene.pose import PoseReader, matching_armature
from ..scene.shading import missing_images, missing_libraries
from ..scene.shot import frame_range
from .card import add_card

_STAGE = "Reading the scene"


@dataclass(frozen=True)
class _ReplacedAnimal:
    animal: ShotAnimal
    collection: bpy.types.Collection  # for its card, so that view layers treat it as they did the animal


_animals: list[_ReplacedAnimal] = []


def open_composite(
    path: Path,
    pets: Sequence[tuple[Path, str | None]],
    output: str | None,
    exr: bool,
    shadow: str,
    allow_scripts: bool,
    scene_light: Sequence[bool] = (),
    report: Report = ignore_progress,
) -> CompositeInfo:
    open_model(path, allow_scripts)
    scene = bpy.context.scene
    if scene.render.engine == "BLENDER_WORKBENCH":
        raise PetError("Workbench cannot render a pet. Choose Cycles or EEVEE in the Render properties.")
    if missing := [*missing_libraries(), *missing_images()]:
        report(Progress(_STAGE, warning=f"Files are missing: {', '.join(missing)}."))
    is_cycles = scene.render.engine == "CYCLES"
    if is_cycles and scene.cycles.device == "GPU":
        use_cycles(scene)
    _animals[:] = [_replace_animal(pet, armature, shadow, report) for pet, armature in pets]
    if any(scene_light):
        evaluate_set_as_rendered()
    for animal in compress((replaced.animal for replaced in _animals), scene_light):
        animal.lighting = LightingReader(animal.rig, report)
    warn_of_blocked_scripts(report)
    warn_of_rolling_shutter(scene, report)
    if output:
        scene.render.filepath = output
    if exr:
        use_exr(scene)
    elif scene.render.is_movie_format:
        report(Progress(_STAGE, warning="Frames are written as PNG files, not as a video."))
        use_png(scene, "8")
    scene.render.use_sequencer = False
    filter_width = scene.cycles.filter_width if is_cycles else scene.render.filter_size
    return CompositeInfo(frame_range(scene), filter_width)


def _replace_animal(pet: Path, armature: str | None, shadow: str, report: Report) -> _ReplacedAnimal:
    """Hide the animal from camera rays only, so that it still casts shadows and shows in reflections."""
    header = read_pet_header(pet)
    rig = matching_armature(header.skeleton, armature)
    evaluate_skin_only(rig)
    reader = PoseReader(rig, header.skeleton, header.skin_parts, report)
    source = source_objects(rig, reader)
    for obj in source:
        obj.visible_camera = False
        if shadow == "body":
            obj.hide_render |= is_fur(obj)
            for modifier in filter(is_hair, obj.modifiers):
                modifier.show_render = False
    collections = (each for obj in source for each in obj.users_collection)
    editable = (
        each for each in collections if not (each.library or each.override_library or each.hide_render)
    )
    history = History(header.carriers, header.skeleton) if header.carriers else None
    return _ReplacedAnimal(
        ShotAnimal(rig, reader, history, None), next(editable, bpy.context.scene.collection)
    )


def composite_frame_path(frame: int) -> Path:
    try:
        return Path(bpy.context.scene.render.frame_path(frame=frame))
    except RuntimeError as error:  # Blender 4.5 reads {name} as a variable
        cause = " ".join(str(error).removeprefix("Error: ").split())
        raise PetError(f"Cannot write the frames. {cause} Choose a path without braces.") from error


def read_composite_frame(frame: int) -> list[FrameState]:
    return read_states(bpy.context.scene, [replaced.animal for replaced in _animals], frame)


def render_composite_frame(cards: Sequence[CardImage | None], path: Path) -> None:
    scene = bpy.context.scene
    camera = read_camera(scene)
    created: list[bpy.types.ID] = []
    for replaced, card in zip(_animals, cards, strict=True):
        if card:
            created += add_card(scene, replaced.collection, camera, card)
    render_still()
    save_render(scene, path)
    bpy.data.batch_remove(created)
