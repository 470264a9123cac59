"""A rig's own actions as landmark clips to train on."""

from pathlib import Path

import bpy
import numpy as np

from neuralpets_core.errors import PetError
from neuralpets_core.motion.bones import RigMap
from neuralpets_core.motion.character import believable_height
from neuralpets_core.motion.figure import RATE
from neuralpets_core.motion.landmarks import rig_landmarks, rig_rotations
from neuralpets_core.progress import Progress, Report, ignore_progress
from neuralpets_core.protocol.blender_calls import ActionLandmarks

from ..capture.posing import CapturePose, RigPoser, choose_actions
from ..scene.access import armature_of, pose_of
from ..scene.evaluation import evaluate_skin_only
from ..scene.geometry import read_matrices
from ..scene.model import find_armature, open_model
from .animate import frames_a_second
from .rig import read_body


def export_actions(
    model: Path,
    names: list[str] | None,
    rig_map: RigMap,
    armature: str | None = None,
    allow_scripts: bool = False,
    report: Report = ignore_progress,
) -> ActionLandmarks:
    open_model(model, allow_scripts)
    rig = find_armature(armature)
    actions = choose_actions(rig, names)
    if not actions:
        raise PetError(f"{model} has no actions to learn from. Animate the rig, or give BVH files.")
    body, poser = read_body(rig, rig_map), RigPoser(rig)
    evaluate_skin_only(rig)
    used = [armature_of(rig).bones.find(name) for name in body.bones.names]
    world = np.array(rig.matrix_world)
    from_rest = np.linalg.inv(world @ read_matrices(armature_of(rig).bones, "matrix_local")[used])

    def motion(pose: CapturePose) -> np.ndarray:
        poser.apply(pose)
        bones = pose_of(rig.evaluated_get(bpy.context.evaluated_depsgraph_get())).bones
        return world @ read_matrices(bones, "matrix")[used] @ from_rest

    clips = [np.tile(np.eye(4), (1, len(used), 1, 1))]
    for done, action in enumerate(actions):
        report(Progress("Reading actions", done, len(actions), action.name))
        start, end = action.frame_range[:]
        frames = np.linspace(start, end, round((end - start) / frames_a_second() * RATE) + 1)
        clips.append(
            np.array([motion(CapturePose(action.name, action.name_full, frame)) for frame in frames])
        )
    report(Progress("Reading actions", len(actions), len(actions)))
    rest, *landmarks = (rig_landmarks(body, clip) - body.origin for clip in clips)
    real_height = believable_height(body.height * bpy.context.scene.unit_settings.scale_length)
    metres_per_unit = (real_height or 0.4) / body.height
    rotations = [rig_rotations(body, clip) for clip in clips[1:]]
    return ActionLandmarks([action.name for action in actions], rest, landmarks, metres_per_unit, rotations)
