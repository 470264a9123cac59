"""The child Blender's side of `neuralpets.blender.shot.Shot`: one open scene, and calls on it."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import bpy
import numpy as np

from neuralpets_core.animal import Skeleton, SkinPart
from neuralpets_core.appearance import FurPart
from neuralpets_core.dynamics.history import Carriers
from neuralpets_core.progress import Progress, Report, ignore_progress
from neuralpets_core.protocol.blender_calls import FrameState, ShotInfo, StereoSettings

from .access import camera_of, present
from .camera import read_camera
from .cycles import filter_width, render_still, save_render, use_cycles, use_exr, use_plain_frames, use_png
from .frame_state import ShotAnimal, read_states, warn_of_rolling_shutter
from .layers import activate_layer, rendered_objects
from .model import open_model, warn_of_blocked_scripts
from .overrides import overriding
from .parts import SURFACE_TYPES, animal_objects
from .pose import matching_armature
from .shading import missing_images, missing_libraries
from .view_transform import ViewTransform


@dataclass
class _OpenShot:
    scene: bpy.types.Scene
    animal: ShotAnimal
    view_transform: ViewTransform
    png_depth: str
    uses_cycles: bool = False


_shot: _OpenShot


def open_shot(
    path: Path,
    skeleton: Skeleton,
    parts: Sequence[SkinPart],
    armature: str | None,
    allow_scripts: bool,
    carriers: Carriers | None,
    scene_light: bool = False,
    fur_parts: Sequence[FurPart] | None = None,
    report: Report = ignore_progress,
) -> ShotInfo:
    global _shot
    open_model(path, allow_scripts)
    scene = bpy.context.scene
    if missing := missing_libraries():
        report(Progress("Reading the shot", warning=f"Linked files are missing: {', '.join(missing)}."))
    rig = matching_armature(skeleton, armature)
    animal = ShotAnimal(rig, skeleton, parts, fur_parts, carriers, report)
    activate_layer(animal.layer)
    if scene_light:
        animal.use_scene_light()
    _warn_of_holdouts(animal)
    warn_of_blocked_scripts(report)
    output = scene.render.image_settings
    if output.file_format != "PNG":
        output.color_management = "FOLLOW_SCENE"
    png_depth = output.color_depth if output.file_format == "PNG" else "8"
    use_plain_frames(scene, bpy.context.view_layer)
    use_png(scene, png_depth)
    _shot = _OpenShot(scene, animal, ViewTransform(scene), png_depth)
    warn_of_rolling_shutter(scene, report)
    fps = scene.render.fps / scene.render.fps_base
    return ShotInfo(frame_range(scene), fps, rig.name, filter_width(scene))


def _warn_of_holdouts(animal: ShotAnimal) -> None:
    others = rendered_objects().difference(animal_objects(animal.rig))
    solids = (obj for obj in others if obj.type in SURFACE_TYPES and obj.visible_camera)
    if names := sorted(obj.name for obj in solids if obj.is_holdout or obj.holdout_get()):
        animal.warn(f'Holdouts such as "{names[0]}" do not cut the pet here. `composite` obeys them.')


def frame_range(scene: bpy.types.Scene) -> range:
    return range(scene.frame_start, scene.frame_end + 1, scene.frame_step)


def read_frame(frame: int) -> FrameState:
    return read_states(_shot.scene, [_shot.animal], frame)[0]


def read_stereo() -> StereoSettings:
    evaluated = present(_shot.scene.camera).evaluated_get(bpy.context.evaluated_depsgraph_get())
    stereo = camera_of(evaluated).stereo
    parallel = stereo.convergence_mode == "PARALLEL"
    return StereoSettings(stereo.interocular_distance, 1e30 if parallel else stereo.convergence_distance)


def save_png(frame: int, rgba: np.ndarray, path: Path) -> None:
    if _shot.scene.animation_data and _shot.scene.frame_current != frame:
        _shot.scene.frame_set(frame)  # exposure can be animated
    _shot.view_transform.save(rgba, path)


def render_cycles(frame: int, path: Path, samples: int | None, report: Report = ignore_progress) -> float:
    scene = _shot.scene
    if not _shot.uses_cycles:
        _shot.uses_cycles = bool(use_cycles(scene))
        if missing := missing_images():
            report(Progress("Rendering with Cycles", warning=f"Images are missing: {', '.join(missing)}."))
    scene.frame_set(frame)
    read_camera(scene)  # raises a clear error if there is none
    if path.suffix.lower() == ".exr":
        use_exr(scene)
    else:
        use_png(scene, _shot.png_depth)
    with overriding(scene.cycles, **({"samples": samples, "use_layer_samples": "IGNORE"} if samples else {})):
        started = time.perf_counter()
        render_still()
        seconds = time.perf_counter() - started
    save_render(scene, path)
    return seconds
