"""The Pet panel, File > Import, and dropping a .pet into the viewport."""

# mypy: disable-error-code="valid-type, misc"
from pathlib import Path

import bpy
from bpy.props import StringProperty

from ..live import binding
from ..live.overlay import overlay
from ..live.panoramas import panoramas
from ..live.pets import LivePet
from ..preferences import ADDON
from ..properties import pet_properties, scene_properties
from ..scene.access import present
from . import SidebarPanel
from .widgets import OperatorResult, Reporting, paragraph

_MAX_WARNINGS = 5


class NEURALPETS_OT_import_pet(Reporting, bpy.types.Operator):
    """Show a .pet file in place of the animal that it was made from"""

    bl_idname, bl_label, bl_options = "neuralpets.import_pet", "Import Neural Pet", {"UNDO"}
    filepath: StringProperty(subtype="FILE_PATH", options={"SKIP_SAVE"})
    filter_glob: StringProperty(default="*.pet", options={"HIDDEN"})

    def invoke(self, context: bpy.types.Context, event: bpy.types.Event) -> OperatorResult:
        if self.filepath:  # it was dropped
            return self.execute(context)
        context.window_manager.fileselect_add(self)
        return {"RUNNING_MODAL"}

    def work(self, context: bpy.types.Context) -> None:
        path = Path(bpy.path.abspath(self.filepath))
        rig = binding.rig_for(path, context)
        binding.bind(rig, path)
        self.report({"INFO"}, f'{path.name} stands in for "{rig.name}"')


class NEURALPETS_OT_remove_pet(Reporting, bpy.types.Operator):
    """Show the animal again. The pet's file is not deleted"""

    bl_idname, bl_label, bl_options = "neuralpets.remove_pet", "Remove Neural Pet", {"UNDO"}

    @classmethod
    def poll(cls, context: bpy.types.Context) -> bool:
        return bound_rig(context) is not None

    def work(self, context: bpy.types.Context) -> None:
        pet_properties(present(bound_rig(context))).path = ""


class NEURALPETS_FH_pet(bpy.types.FileHandler):
    bl_label, bl_import_operator, bl_file_extensions = "Neural Pet", "neuralpets.import_pet", ".pet"

    @classmethod
    def poll_drop(cls, context: bpy.types.Context) -> bool:
        return context.area is not None and context.area.type in ("VIEW_3D", "OUTLINER")


def bound_rig(context: bpy.types.Context) -> bpy.types.Object | None:
    """The active armature, if it has a pet."""
    rig = binding.active_rig(context)
    return rig if rig and pet_properties(rig).path else None


class NEURALPETS_PT_pet(SidebarPanel, bpy.types.Panel):
    bl_label, bl_order = "Pet", 3

    def draw(self, context: bpy.types.Context) -> None:
        layout = self.layout
        rig = binding.active_rig(context)
        if rig is None or not (pet_properties(rig).path or rig.session_uid in overlay.previews):
            layout.operator("neuralpets.import_pet", text="Import Pet", icon="IMPORT")
        else:
            settings, row = pet_properties(rig), layout.row(align=True)
            row.prop(settings, "path", text="", placeholder="In training")
            row.prop(
                settings, "show", text="", icon="RESTRICT_VIEW_OFF" if settings.show else "RESTRICT_VIEW_ON"
            )
            row.prop(
                settings,
                "render",
                text="",
                icon="RESTRICT_RENDER_OFF" if settings.render else "RESTRICT_RENDER_ON",
            )
            row.operator("neuralpets.remove_pet", text="", icon="X")
            layout.prop(scene_properties(context.scene), "frame_rate")
            pet = overlay.pets.get(rig.session_uid)
            if pet is None or pet.follows_light:
                layout.prop(settings, "lighting")
            if pet and pet.history:
                layout.prop(settings, "swing", slider=True)
        if overlay.pets:
            _backend_status(layout)
        if rig and rig.session_uid in overlay.pets:
            _pet_status(layout, overlay.pets[rig.session_uid])


def _backend_status(layout: bpy.types.UILayout) -> None:
    supervisor = overlay.stream.supervisor
    if supervisor.problem:
        box = layout.box()
        paragraph(box, supervisor.problem, "ERROR", alert=True)
        box.operator("neuralpets.restart_backend", icon="FILE_REFRESH")
        box.operator("preferences.addon_show", text="Preferences", icon="PREFERENCES").module = ADDON
    elif supervisor.last_crash:
        paragraph(layout.box(), f"Restarted. {supervisor.last_crash}", "FILE_REFRESH")
    if supervisor.connection and not supervisor.connection.device:
        layout.label(text="Starting the backend", icon="SORTTIME")
    elif supervisor.connection and supervisor.connection.warning:
        paragraph(layout.box(), supervisor.connection.warning, "INFO")


def _pet_status(layout: bpy.types.UILayout, pet: LivePet) -> None:
    connection = overlay.stream.supervisor.connection
    frames = [feed.shown for feed in overlay.feeds_of(pet) if feed.shown]
    if problem := overlay.problem_of(pet):
        box = layout.box()
        paragraph(box, problem, "ERROR", alert=True)
        box.operator("neuralpets.restart_backend", text="Try Again", icon="FILE_REFRESH")
    elif frames and connection and connection.device:
        size = "sharp" if frames[0].is_refined else f"{frames[0].scale:.0%} size"
        layout.label(text=f"{connection.device}: {frames[0].seconds * 1000:.0f} ms, {size}", icon="CHECKMARK")
    if pet.warning and pet.pose and pet.pose.vertices is None:
        paragraph(layout, pet.warning, "INFO")
    warnings = pet.light_warnings
    for warning in warnings[:_MAX_WARNINGS]:
        paragraph(layout, warning, "LIGHT")
    if len(warnings) > _MAX_WARNINGS:
        layout.label(text=f"And {len(warnings) - _MAX_WARNINGS} more warnings about the light")
    if panoramas.is_busy:
        layout.label(text="Rendering the world", icon="SORTTIME")


def _import_entry(menu: bpy.types.Menu, context: bpy.types.Context) -> None:
    menu.layout.operator("neuralpets.import_pet", text="Neural Pet (.pet)")


_register_classes, _unregister_classes = bpy.utils.register_classes_factory(
    (NEURALPETS_OT_import_pet, NEURALPETS_OT_remove_pet, NEURALPETS_FH_pet, NEURALPETS_PT_pet)
)


def register() -> None:
    _register_classes()
    bpy.types.TOPBAR_MT_file_import.append(_import_entry)


def unregister() -> None:
    bpy.types.TOPBAR_MT_file_import.remove(_import_entry)
    _unregister_classes()
