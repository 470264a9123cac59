"""Reading all that an instant pet needs, with no view rendered. For a child Blender."""

from pathlib import Path

import bpy
import numpy as np

from neuralpets_core.animal import Pose, Skeleton, Skin
from neuralpets_core.capture.pose_sampling import ShapeMeasure
from neuralpets_core.capture.settings import CaptureSettings
from neuralpets_core.capture.viewpoints import bounding_sphere
from neuralpets_core.lighting import distant
from neuralpets_core.progress import Progress, Report, ignore_progress
from neuralpets_core.protocol.blender_calls import ModelContents

from ..scene.appearance import read_appearance
from ..scene.lighting import read_lighting
from ..scene.pose import PoseReader
from .opening import open_animal, read_rest_shape
from .pose_plan import action_poses, choose_poses
from .posing import CapturePose, RigPoser, choose_actions, read_skinned_pose
from .rig_check import CHECKED_POSES, check_rig
from .turntable import Turntable

_MAX_CANDIDATES = 32  # frames among which the rig check looks for extreme poses


def read_model(
    model: Path, settings: CaptureSettings, with_rig_check: bool, report: Report = ignore_progress
) -> ModelContents:
    rig = open_animal(model, settings, report)
    actions = choose_actions(rig, settings.actions)
    poser = RigPoser(rig)
    Turntable(rig, None, report)  # for the scene as a capture sets it up
    skeleton, skin = read_rest_shape(rig)
    lighting = distant(read_lighting(rig, report), bounding_sphere(skin.vertices)[0])
    appearance = read_appearance(rig, skin, report)
    if with_rig_check:
        _check_extreme_poses(poser, skeleton, skin, actions, report)
    return ModelContents(skeleton, skin, appearance, lighting)


def _check_extreme_poses(
    poser: RigPoser, skeleton: Skeleton, skin: Skin, actions: list[bpy.types.Action], report: Report
) -> None:
    reader, measure = PoseReader(poser.rig, skeleton, skin.parts), ShapeMeasure(skin.vertices, skin.triangles)

    def evaluate(recipe: CapturePose) -> Pose:
        poser.apply(recipe)
        return read_skinned_pose(reader, recipe)

    frames = action_poses(actions, CHECKED_POSES)
    frames, random = frames[:: len(frames) // _MAX_CANDIDATES + 1], np.random.default_rng(0)
    recipes = choose_poses(poser.rig, frames, evaluate, measure, (), 1 + CHECKED_POSES, random, report)
    report(Progress("Checking the rig"))
    check_rig(poser.rig, skeleton, skin, recipes, evaluate, report)
