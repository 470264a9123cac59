"""The child Blender's side of `neuralpets.blender.shot.Shot`: one open scene, and calls on it."""

import time
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import bpy
import numpy as np

from neuralpets_core.animal import Skeleton, SkinPart
from neuralpets_core.dynamics.history import Carriers
from neuralpets_core.formats.dataset_arrays import camera_to_json, save_pose
from neuralpets_core.progress import Progress, Report, ignore_progress

from .camera import read_camera
from .cycles import render_still, save_render, use_cycles, use_exr, use_plain_frames, use_png
from .history import History, read_with_past
from .model import open_model, warn_of_blocked_scripts
from .overrides import overriding
from .parts import evaluate_skin_only
from .pose import PoseReader, matching_armature
from .shading import missing_images, missing_libraries
from .view_transform import ViewTransform


@dataclass
class _Open:
    scene: Any
    reader: PoseReader
    darkroom: ViewTransform
    png_depth: str
    rig: Any
    history: History | None
    uses_cycles: bool = False


_shot: _Open


def open_shot(
    path: str,
    skeleton: Mapping[str, Any],
    parts: list[tuple[str, int]],
    armature: str | None,
    allow_scripts: bool,
    carriers: Mapping[str, Any] | None = None,
    report: Report = ignore_progress,
) -> dict[str, Any]:
    global _shot
    open_model(path, allow_scripts)
    scene: Any = bpy.context.scene
    if missing := missing_libraries():
        report(Progress("Reading the shot", warning=f"Linked files are missing: {', '.join(missing)}."))
    arrays = {name: np.array(value) for name, value in skeleton.items() if name != "names"}
    bones = Skeleton(tuple(skeleton["names"]), **arrays)
    rig = matching_armature(bones, armature)
    evaluate_skin_only(rig)
    reader = PoseReader(rig, bones, [SkinPart(*part) for part in parts], report)
    warn_of_blocked_scripts(report)
    output = scene.render.image_settings
    if output.file_format != "PNG":
        output.color_management = "FOLLOW_SCENE"
    png_depth = output.color_depth if output.file_format == "PNG" else "8"
    use_plain_frames(scene, bpy.context.view_layer)
    use_png(scene, png_depth)
    history = History(Carriers(carriers["rate"], tuple(carriers["bones"])), bones) if carriers else None
    _shot = _Open(scene, reader, ViewTransform(scene), png_depth, rig, history)
    lens = scene.camera.data if scene.camera and scene.camera.type == "CAMERA" else None
    if scene.render.use_motion_blur or (lens and lens.dof.use_dof):
        report(
            Progress("Reading the shot", warning="The pet is drawn without motion blur or depth of field.")
        )
    return {
        "frames": (scene.frame_start, scene.frame_end + 1, scene.frame_step),
        "fps": scene.render.fps / scene.render.fps_base,
        "armature": rig.name,
    }


def read_frame(frame: int, pose_file: str) -> dict[str, Any]:
    """Write the pose to `pose_file`, and return the camera."""
    _shot.scene.frame_set(frame)
    camera = read_camera(_shot.scene)
    save_pose(Path(pose_file), read_with_past(_shot.reader, _shot.history, _shot.rig))
    return camera_to_json(camera)


def read_eyes() -> tuple[float, float]:
    stereo = _shot.scene.camera.evaluated_get(bpy.context.evaluated_depsgraph_get()).data.stereo
    parallel = stereo.convergence_mode == "PARALLEL"
    return stereo.interocular_distance, 1e30 if parallel else stereo.convergence_distance


def save_png(frame: int, pixel_file: str, path: str) -> None:
    if _shot.scene.animation_data and _shot.scene.frame_current != frame:
        _shot.scene.frame_set(frame)  # exposure can be animated
    _shot.darkroom.save(np.load(pixel_file, allow_pickle=False), Path(path))


def render_cycles(frame: int, path: str, samples: int | None, report: Report = ignore_progress) -> float:
    scene = _shot.scene
    if not _shot.uses_cycles:
        _shot.uses_cycles = bool(use_cycles(scene))
        if missing := missing_images():
            report(Progress("Rendering with Cycles", warning=f"Images are missing: {', '.join(missing)}."))
    scene.frame_set(frame)
    read_camera(scene)  # says so if there is none
    if Path(path).suffix.lower() == ".exr":
        use_exr(scene)
    else:
        use_png(scene, _shot.png_depth)
    with overriding(scene.cycles, **({"samples": samples, "use_layer_samples": "IGNORE"} if samples else {})):
        started = time.perf_counter()
        render_still()
        seconds = time.perf_counter() - started
    save_render(scene, Path(path))
    return seconds
