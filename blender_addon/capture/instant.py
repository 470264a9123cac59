"""Reading all that an instant pet needs, and one picture to check it by. For a child Blender."""

from pathlib import Path

import bpy
import numpy as np

from neuralpets_core.animal import Pose
from neuralpets_core.appearance import Appearance
from neuralpets_core.capture.pose_sampling import ShapeMeasure
from neuralpets_core.capture.settings import CaptureSettings
from neuralpets_core.capture.viewpoints import bounding_sphere, frame_animal
from neuralpets_core.geometry.vectors import unit
from neuralpets_core.lighting import distant
from neuralpets_core.progress import Progress, Report, ignore_progress
from neuralpets_core.protocol.blender_calls import CyclesSample, ModelContents

from ..scene.access import present
from ..scene.appearance import read_appearance
from ..scene.cycles import filter_width, load_exr, saved_render
from ..scene.lighting import read_lighting
from ..scene.pose import PoseReader
from .light import light_animal
from .opening import open_animal, read_rest_shape
from .pose_plan import action_poses, choose_poses
from .posing import CapturePose, RigPoser, choose_actions, read_skinned_pose
from .rig_check import CHECKED_POSES, check_rig
from .turntable import Turntable
from .view_render import ViewRenderer

_MAX_CANDIDATES = 32  # frames among which the rig check looks for extreme poses
_SAMPLE_SIZE, _SAMPLE_SAMPLES = 96, 12


def read_model(
    model: Path,
    settings: CaptureSettings,
    with_rig_check: bool,
    with_sample: bool = False,
    report: Report = ignore_progress,
) -> ModelContents:
    rig = open_animal(model, settings, report)
    actions = choose_actions(rig, settings.actions)
    poser = RigPoser(rig)
    turntable = Turntable(rig, None, report)  # for the scene as a capture sets it up
    skeleton, skin = read_rest_shape(rig)
    lighting = distant(read_lighting(rig, report), bounding_sphere(skin.vertices)[0])
    appearance = read_appearance(rig, skin, report)
    if not (with_rig_check or with_sample):
        return ModelContents(skeleton, skin, appearance, lighting)
    reader, measure = PoseReader(rig, skeleton, skin.parts), ShapeMeasure(skin.vertices, skin.triangles)

    def evaluate(recipe: CapturePose) -> Pose:
        poser.apply(recipe)
        return read_skinned_pose(reader, recipe)

    frames = action_poses(actions, CHECKED_POSES)
    frames, random = frames[:: len(frames) // _MAX_CANDIDATES + 1], np.random.default_rng(0)
    count = 1 + (CHECKED_POSES if with_rig_check else 1)
    recipes = choose_poses(rig, frames, evaluate, measure, (), count, random, report)
    if with_rig_check:
        report(Progress("Checking the rig"))
        check_rig(rig, skeleton, skin, recipes, evaluate, report)
    sample = _render_sample(rig, turntable, evaluate(recipes[1]), appearance, report) if with_sample else None
    return ModelContents(skeleton, skin, appearance, lighting, sample)


def _render_sample(
    rig: bpy.types.Object, turntable: Turntable, pose: Pose, appearance: Appearance, report: Report
) -> CyclesSample:
    """From the side of the main light, where faults show best."""
    report(Progress("Comparing one picture with Cycles"))
    renderer, vertices, points = ViewRenderer(), present(pose.vertices), appearance.fur.points
    to_light = light_animal(turntable.animal, vertices.mean(axis=0), report)
    across = np.eye(3)[np.ptp(vertices[:, :2], axis=0).argmin()]
    direction = unit(np.copysign(across, to_light) + np.array([0.2, 0.2, 0.4]))
    fur_length = (
        float(np.median(np.linalg.norm(points[:, -1] - points[:, 0], axis=1))) if len(points) else 0.0
    )
    camera = frame_animal(vertices, fur_length, direction, _SAMPLE_SIZE, np.random.default_rng(0))
    lighting = read_lighting(rig, report)
    renderer.render_exr(camera, (0, 0, camera.width, camera.height), _SAMPLE_SAMPLES, seed=0)
    with saved_render(bpy.context.scene) as path:
        return CyclesSample(load_exr(path), camera, pose, lighting, filter_width(bpy.context.scene))
