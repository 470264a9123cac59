"""A whole capture, from a model's file to a dataset. It takes over the session: run it in a child Blender."""

import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import bpy
import numpy as np

from neuralpets_core.capture.settings import CaptureSettings
from neuralpets_core.errors import PetError
from neuralpets_core.progress import Progress, Report, ignore_progress

from ..dynamics.run import SequenceCapture
from ..scene.model import find_armature, open_model, warn_of_blocked_scripts
from ..scene.parts import require_skin_objects
from ..scene.shading import missing_images, missing_libraries
from ..scene.skin import read_skeleton, read_skin
from ..scene.strands import read_strands
from .fingerprint import look_digest, motion_digest
from .light import light_animal
from .pose_plan import action_stances
from .posing import CapturePose, RigPoser, choose_actions
from .resume import CaptureState
from .turntable import Turntable
from .view_loop import Photographer
from .view_render import ViewRenderer


def capture_model(
    model: str,
    folder: str,
    settings: Mapping[str, Any],
    extra_poses: Sequence[Mapping[str, Any]] = (),
    report: Report = ignore_progress,
) -> None:
    """`settings` are the fields of CaptureSettings. An extra pose maps bone names to `matrix_basis`."""
    started, asked = time.monotonic(), CaptureSettings(**settings)
    report(Progress(f"Reading {Path(model).name}"))
    rig = _open_animal(model, asked, report)
    if asked.dynamics:
        return SequenceCapture(rig, Path(model).name, Path(folder), asked, report).run()
    actions = choose_actions(rig, asked.actions)
    supplied = _supplied_stances(rig, extra_poses)
    ledger = CaptureState(Path(folder), asked)
    puppet = RigPoser(rig)
    stage = Turntable(rig, ledger.animal[0].rest_from_rig if ledger.animal else None, report)
    film = ViewRenderer()
    skeleton, skin = read_skeleton(rig), read_skin(rig)
    if not np.linalg.det(skeleton.rest_from_rig) or not 0 < np.ptp(skin.vertices, axis=0).max() < np.inf:
        raise PetError(f'The animal of "{rig.name}" has no size. Check the scale of its armature and meshes.')
    animal = (skeleton, skin, read_strands(rig, report=report))
    key_light = light_animal(stage.animal, skin.vertices.mean(axis=0), report)
    bpy.context.view_layer.update()
    look, motion = look_digest(stage.animal), motion_digest(actions, supplied)
    entry = ledger.begin(Path(model).name, animal, look, motion, key_light)
    candidates = [*action_stances(actions, asked.views // asked.views_per_pose), *supplied]
    Photographer(puppet, stage, film, animal, ledger, entry, asked, report).run(candidates, started)


def _open_animal(model: str, settings: CaptureSettings, report: Report) -> Any:
    open_model(model, settings.allow_scripts)
    if missing := [*missing_libraries(), *missing_images()]:
        problem = f"{Path(model).name} needs files that are missing: {', '.join(missing)}."
        if not settings.allow_missing_files:
            raise PetError(
                f"{problem} Restore them (File > External Data > Find Missing Files), or pass "
                "--allow-missing-files to capture without them."
            )
        report(Progress("Reading", warning=problem))
    rig = find_armature(settings.armature)
    require_skin_objects(rig)
    warn_of_blocked_scripts(report)
    return rig


def _supplied_stances(rig: Any, poses: Sequence[Mapping[str, Any]]) -> list[CapturePose]:
    stances = []
    for number, pose in enumerate(poses, start=1):
        offsets = {name: np.array(matrix, np.float64) for name, matrix in pose.items()}
        for name, matrix in offsets.items():
            if name not in rig.pose.bones or matrix.shape != (4, 4) or not np.isfinite(matrix).all():
                raise PetError(
                    f'Extra pose {number}: "{name}" must be a bone of "{rig.name}", with a 4x4 matrix.'
                )
        stances.append(CapturePose(f"supplied pose {number}", offsets=offsets))
    return stances
