"""Opening a model, and refusing one whose animal cannot be converted."""

from pathlib import Path

import bpy
import numpy as np

from neuralpets_core.animal import Skeleton, Skin
from neuralpets_core.capture.settings import CaptureSettings
from neuralpets_core.errors import PetError
from neuralpets_core.progress import Progress, Report

from ..scene.model import find_armature, open_model, warn_of_blocked_scripts
from ..scene.parts import require_skin_objects
from ..scene.shading import missing_images, missing_libraries
from ..scene.skin import read_skeleton, read_skin
from .whole_animal import show_whole_animal


def open_animal(model: Path, settings: CaptureSettings, report: Report) -> bpy.types.Object:
    report(Progress(f"Reading {model.name}"))
    open_model(model, settings.allow_scripts)
    if missing := [*missing_libraries(), *missing_images()]:
        problem = f"{model.name} needs files that are missing: {', '.join(missing)}."
        if not settings.allow_missing_files:
            raise PetError(
                f"{problem} Restore them (File > External Data > Find Missing Files), or pass "
                "--allow-missing-files to capture without them."
            )
        report(Progress("Reading", warning=problem))
    rig = find_armature(settings.armature)
    show_whole_animal(rig, report)
    require_skin_objects(rig)
    warn_of_blocked_scripts(report)
    return rig


def read_rest_shape(rig: bpy.types.Object) -> tuple[Skeleton, Skin]:
    skeleton, skin = read_skeleton(rig), read_skin(rig)
    if not np.linalg.det(skeleton.rest_from_rig) or not 0 < np.ptp(skin.vertices, axis=0).max() < np.inf:
        raise PetError(f'The animal of "{rig.name}" has no size. Check the scale of its armature and meshes.')
    return skeleton, skin
