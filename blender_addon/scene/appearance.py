"""What the animal looks like in Cycles, read from its strands and node trees without rendering it."""

import bpy

from neuralpets_core.animal import Skin
from neuralpets_core.appearance import Appearance
from neuralpets_core.limits import MAX_CURVES
from neuralpets_core.progress import Progress, Report, ignore_progress

from ..materials.evaluation import material_resources, material_warnings
from ..materials.skin_material import read_skin_material
from .fur import build_fur
from .grooms import grooms_in
from .skin import rest_position
from .strands import with_render_depsgraph


def read_appearance(
    rig: bpy.types.Object, skin: Skin, report: Report = ignore_progress, max_curves: int = MAX_CURVES
) -> Appearance:
    """`skin` is from `read_skin`. Each of the result's warnings also goes to `report`."""
    warnings: list[str] = []

    def record(progress: Progress) -> None:
        if progress.warning:
            warnings.append(progress.warning)
        report(progress)

    with rest_position(rig), material_resources() as resources:
        skin_material = read_skin_material(skin, resources, record)
        grooms = with_render_depsgraph(lambda depsgraph: grooms_in(depsgraph, rig, max_curves, record))
        fur, fur_parts = build_fur(grooms, skin, max_curves, resources, record)
    for warning in material_warnings(resources):
        record(Progress("Reading the materials", warning=warning))
    return Appearance(fur, skin_material, tuple(warnings), fur_parts)
