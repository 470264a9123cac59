"""The child Blender's side of `neuralpets composite`: one open scene, in which pets replace their animals."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from itertools import compress
from pathlib import Path

import bpy

from neuralpets_core.errors import PetError
from neuralpets_core.formats.pet_header import read_pet_header
from neuralpets_core.progress import Progress, Report, ignore_progress
from neuralpets_core.protocol.blender_calls import CardImage, CompositeInfo, FrameState

from ..live.source import is_fur, source_objects
from ..scene.access import present
from ..scene.camera import read_camera
from ..scene.cycles import render_still, save_render, use_cycles, use_exr, use_png
from ..scene.frame_state import ShotAnimal, read_states, warn_of_rolling_shutter
from ..scene.layers import rendered_layers
from ..scene.model import open_model, warn_of_blocked_scripts
from ..scene.pose import matching_armature
from ..scene.shading import missing_images, missing_libraries
from ..scene.shot import frame_range
from ..scene.switches import holding_switch
from ..scene.visibility import hair_modifiers
from .card import add_card

_STAGE = "Reading the scene"


@dataclass(frozen=True)
class _ReplacedAnimal:
    animal: ShotAnimal
    source: list[bpy.types.Object]  # what the pet stands for
    collection: bpy.types.Collection  # for its card, so that view layers treat it as they did the animal
    has_fur_shadow: bool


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
    for replaced in compress(_animals, scene_light):
        replaced.animal.use_scene_light()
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
    header = read_pet_header(pet)
    rig = matching_armature(header.skeleton, armature)
    fur_parts = header.fur_parts if header.follows_light else None
    animal = ShotAnimal(rig, header.skeleton, header.skin_parts, fur_parts, header.carriers, report)
    animal.names_accessories, source = False, source_objects(animal.visibility)
    collection = _card_collection([*source, *animal.visibility.instancers()], animal)
    return _ReplacedAnimal(animal, source, collection, has_fur_shadow=shadow != "body")


@contextmanager
def _hidden_from_camera(replaced: _ReplacedAnimal) -> Iterator[None]:
    """It still casts shadows and shows in reflections. A holdout, which the pet leaves out, cuts its hole."""
    with ExitStack() as stack:
        for obj in replaced.source:
            switches = {}
            if not (obj.is_holdout or obj.holdout_get(view_layer=replaced.animal.layer)):
                switches["visible_camera"] = False
            if not replaced.has_fur_shadow:
                switches |= {each.path_from_id("show_render"): False for each in hair_modifiers(obj).values()}
                switches |= {"hide_render": True} if is_fur(obj) else {}
            for path, value in switches.items():
                stack.enter_context(holding_switch(obj, path, value))
        yield


def _card_collection(shown: list[bpy.types.Object], animal: ShotAnimal) -> bpy.types.Collection:
    """Not an instanced one, which would repeat the card."""
    rendered = {layer.collection for layer in rendered_layers(present(animal.layer.layer_collection))}
    if animal.visibility.may_be_instanced:
        rendered -= {each for obj in animal.visibility.objects() for each in obj.users_collection}
    collections = (each for obj in shown for each in obj.users_collection if each in rendered)
    editable = (each for each in collections if not (each.library or each.override_library))
    return next(editable, present(bpy.context.scene.collection))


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
    with ExitStack() as stack:
        for replaced in _animals:
            stack.enter_context(_hidden_from_camera(replaced))
        render_still()
    save_render(scene, path)
    bpy.data.batch_remove(created)
