"""The Groom panel's buttons."""

# mypy: disable-error-code="valid-type"
from typing import Any

import bpy
import numpy as np
from bpy.props import BoolProperty, EnumProperty

from neuralpets_core.errors import PetError
from neuralpets_core.groom.style import PRESETS
from neuralpets_core.progress import Progress

from ..groom import fitting, viewport
from ..groom.bake import bake_colour
from ..groom.hair import make_strands
from ..groom.settings import set_painted_drops, settings_of
from ..scene.access import curves_of, present
from .widgets import OperatorResult

_PRESETS = [(name, name.title(), f"A {name} coat, sized to the animal") for name in PRESETS]


def target_mesh(context: bpy.types.Context) -> bpy.types.Object | None:
    """The active mesh, the mesh under the active strands, or the active armature's main mesh."""
    active = context.active_object
    if active and active.type == "CURVES":
        return curves_of(active).surface
    if active and active.type == "ARMATURE":
        meshes = [child for child in active.children if child.type == "MESH"]
        return max(meshes, key=lambda mesh: (settings_of(mesh).has_fur, mesh.dimensions.length), default=None)
    return active if active and active.type == "MESH" else None


def groomed_skin(context: bpy.types.Context) -> bpy.types.Object | None:
    skin = target_mesh(context)
    return skin if skin and settings_of(skin).has_fur else None


class _SkinOperator:
    """Runs `run_on` on the target mesh, and shows a `PetError` as a report."""

    bl_options: Any = {"REGISTER", "UNDO"}
    needs_object_mode = False
    report: Any

    @classmethod
    def poll(cls: Any, context: bpy.types.Context) -> bool:
        if cls.needs_object_mode and context.mode != "OBJECT":
            cls.poll_message_set("Switch to Object mode")
            return False
        return target_mesh(context) is not None

    def run_on(self, skin: bpy.types.Object) -> None:
        raise NotImplementedError

    def warn(self, progress: Progress) -> None:
        if progress.warning:
            self.report({"WARNING"}, progress.warning)

    def execute(self, context: bpy.types.Context) -> OperatorResult:
        skin = present(target_mesh(context))
        try:
            self.run_on(skin)
        except PetError as error:
            self.report({"ERROR"}, str(error))
            return {"CANCELLED"}
        skin.update_tag()
        return {"FINISHED"}


class NEURALPETS_OT_add_fur(_SkinOperator, bpy.types.Operator):
    """Give the mesh a coat of fur, with a UV map and a length vertex group of its own"""

    bl_idname, bl_label = "neuralpets.add_fur", "Add Fur"
    needs_object_mode = True
    preset: EnumProperty(name="Preset", items=_PRESETS)
    smooth: BoolProperty(name="Smooth", description="Round off a low-poly mesh with modifiers", default=True)

    def run_on(self, skin: bpy.types.Object) -> None:
        fitting.add_fur(skin, self.preset, self.warn)
        if self.smooth:
            fitting.smooth_if_coarse(skin)
        fitting.ensure_colour(skin)


class NEURALPETS_OT_fur_preset(_SkinOperator, bpy.types.Operator):
    """Replace the coat's settings with a preset's"""

    bl_idname, bl_label = "neuralpets.fur_preset", "Fur Preset"
    preset: EnumProperty(name="Preset", items=_PRESETS)

    def run_on(self, skin: bpy.types.Object) -> None:
        fitting.apply_preset(skin, self.preset)


class NEURALPETS_OT_refit_fur(_SkinOperator, bpy.types.Operator):
    """Make the fur's UV map, baked colour and strands again, after remodelling the mesh"""

    bl_idname, bl_label = "neuralpets.refit_fur", "Refit Fur"
    needs_object_mode = True

    def run_on(self, skin: bpy.types.Object) -> None:
        fitting.refit_all(skin, self.warn)
        viewport.clear_caches()


class NEURALPETS_OT_remove_fur(_SkinOperator, bpy.types.Operator):
    """Stop grooming this mesh. Strands that were made stay, as do the map and the vertex group"""

    bl_idname, bl_label = "neuralpets.remove_fur", "Remove Fur"

    def run_on(self, skin: bpy.types.Object) -> None:
        settings_of(skin).has_fur = False


class NEURALPETS_OT_bake_fur_colour(_SkinOperator, bpy.types.Operator):
    """Bake the materials' colour to the fur's texture, as procedural materials need"""

    bl_idname, bl_label = "neuralpets.bake_fur_colour", "Bake Colour"
    needs_object_mode = True

    def run_on(self, skin: bpy.types.Object) -> None:
        bake_colour(skin)


class NEURALPETS_OT_clear_water(_SkinOperator, bpy.types.Operator):
    """Remove all painted water, at every frame"""

    bl_idname, bl_label = "neuralpets.clear_water", "Clear Painted Water"

    def run_on(self, skin: bpy.types.Object) -> None:
        set_painted_drops(skin, np.zeros((0, 6)))


class NEURALPETS_OT_make_strands(_SkinOperator, bpy.types.Operator):
    """Turn the groom, as it is at this frame, into Hair Curves that Cycles renders"""

    bl_idname, bl_label = "neuralpets.make_strands", "Make Strands"
    needs_object_mode = True

    def run_on(self, skin: bpy.types.Object) -> None:
        self.report({"INFO"}, f"Made {len(curves_of(make_strands(skin)).curves):,} strands")


register, unregister = bpy.utils.register_classes_factory(
    (
        NEURALPETS_OT_add_fur,
        NEURALPETS_OT_fur_preset,
        NEURALPETS_OT_refit_fur,
        NEURALPETS_OT_remove_fur,
        NEURALPETS_OT_bake_fur_colour,
        NEURALPETS_OT_clear_water,
        NEURALPETS_OT_make_strands,
    )
)
