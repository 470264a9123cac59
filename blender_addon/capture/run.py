"""A whole capture, from a model's file to a dataset. It takes over the session: run it in a child Blender."""

import time
from collections.abc import Mapping, Sequence
from pathlib import Path

import bpy
import numpy as np

from neuralpets_core.capture.settings import CaptureSettings
from neuralpets_core.capture.viewpoints import bounding_sphere
from neuralpets_core.errors import PetError
from neuralpets_core.lighting import distant
from neuralpets_core.progress import Report, ignore_progress

from ..dynamics.run import SequenceCapture
from ..scene.access import pose_of
from ..scene.appearance import read_appearance
from ..scene.strands import read_strands
from .fingerprint import look_digest, motion_digest
from .light import light_animal
from .opening import open_animal, read_rest_shape
from .pose_plan import action_poses
from .posing import CapturePose, RigPoser, choose_actions, expression_actions
from .resume import CaptureState
from .turntable import Turntable
from .view_lights import ViewLights
from .view_loop import ViewLoop
from .view_render import ViewRenderer


def capture_model(
    model: Path,
    folder: Path,
    settings: CaptureSettings,
    extra_poses: Sequence[Mapping[str, np.ndarray]] = (),
    report: Report = ignore_progress,
) -> None:
    started = time.monotonic()
    rig = open_animal(model, settings, report)
    if settings.dynamics:
        return SequenceCapture(rig, model.name, folder, settings, report).run()
    actions = choose_actions(rig, settings.actions)
    supplied = _supplied_poses(rig, extra_poses)
    state = CaptureState(folder, settings)
    poser = RigPoser(rig)
    turntable = Turntable(rig, state.animal[0].rest_from_rig if state.animal else None, report)
    renderer = ViewRenderer()
    skeleton, skin = read_rest_shape(rig)
    animal = (skeleton, skin, read_strands(rig, report=report))
    key_light = light_animal(turntable.animal, skin.vertices.mean(axis=0), report)
    bpy.context.view_layer.update()
    look = look_digest(turntable.animal)
    motion = motion_digest([*actions, *expression_actions(rig)], supplied)
    capture_round = state.begin(model.name, animal, look, motion, key_light)
    lights = None
    if state.version > 1:
        lights = ViewLights(rig, turntable.animal, state.settings.varied_lights, report)
        own_light = distant(lights.own(), bounding_sphere(skin.vertices)[0])
        state.keep_appearance(read_appearance(rig, skin, report), own_light)
    candidates = [*action_poses(actions, settings.views // settings.views_per_pose), *supplied]
    ViewLoop(poser, turntable, renderer, lights, animal, state, capture_round, report).run(
        candidates, started
    )


def _supplied_poses(rig: bpy.types.Object, poses: Sequence[Mapping[str, np.ndarray]]) -> list[CapturePose]:
    recipes = []
    for number, pose in enumerate(poses, start=1):
        offsets = {name: np.array(matrix, np.float64) for name, matrix in pose.items()}
        for name, matrix in offsets.items():
            if name not in pose_of(rig).bones or matrix.shape != (4, 4) or not np.isfinite(matrix).all():
                raise PetError(
                    f'Extra pose {number}: "{name}" must be a bone of "{rig.name}", with a 4x4 matrix.'
                )
        recipes.append(CapturePose(f"supplied pose {number}", offsets=offsets))
    return recipes
