"""The Animal and Convert panels."""

# mypy: disable-error-code="valid-type, misc"
import time

import bpy
from bpy.props import EnumProperty

from ..live.binding import active_rig
from ..live.viewport import is_playing
from ..preferences import ADDON, preferences
from ..properties import is_captured, pet_properties, session_properties
from ..scene.access import present, typed
from ..tasks.conversion import Conversion, dataset_path, is_instant, is_unfinished, output_path
from ..tasks.estimate import conversion_plan, estimate, format_duration
from ..tasks.installation import InstallTask
from ..tasks.preflight import PreflightReport, preflight, short_list
from ..tasks.task import is_running, may_run_scripts, tasks
from . import SidebarPanel
from .install import missing_backend
from .widgets import OperatorResult, Reporting, paragraph, task_status

_reports: dict[object, tuple[float, PreflightReport]] = {}  # each with the time at which it expires


def _cached_preflight(rig: bpy.types.Object) -> PreflightReport:
    """Panels redraw often, so a report is reused for 100 times as long as it took to make."""
    key, now = (rig.session_uid, len(bpy.data.objects), len(bpy.data.actions)), time.monotonic()
    if key not in _reports or (now > _reports[key][0] and not is_playing()):
        _reports.clear()
        report = preflight(rig)
        _reports[key] = now + 100 * (time.monotonic() - now), report
    return _reports[key][1]


def _count_label(number: int, noun: str, plural: str = "s") -> str:
    return f"{number:,} {noun}{plural * (number != 1)}"


class NEURALPETS_OT_convert(Reporting, bpy.types.Operator):
    bl_idname, bl_label = "neuralpets.convert", "Convert to Neural Pet"
    command: EnumProperty(
        items=(
            (
                "convert",
                "Convert",
                "Render the animal with Cycles and train its pet, while you go on working",
            ),
            ("capture", "Export Dataset", "Only render the views, to train later or on another machine"),
            ("train", "Train", "Train a pet on the views in the dataset's folder"),
            ("instant", "Instant Pet", "Make a pet in seconds, with no Cycles render and no training"),
        ),
        options={"HIDDEN", "SKIP_SAVE"},
    )

    @classmethod
    def description(cls, context: bpy.types.Context, properties: bpy.types.OperatorProperties) -> str:
        command = typed(properties.bl_rna.properties["command"], bpy.types.EnumProperty)
        return command.enum_items[properties.command].description

    @classmethod
    def poll(cls, context: bpy.types.Context) -> bool:
        cls.poll_message_set("Select a rigged animal, and let any conversion end")
        return active_rig(context) is not None and not is_running(Conversion.slot)

    def invoke(self, context: bpy.types.Context, event: bpy.types.Event) -> OperatorResult:
        output = output_path(present(active_rig(context)))
        resumes = self.command != "instant" and is_unfinished(output)
        if self.command == "capture" or not output.exists() or is_instant(output) or resumes:
            return self.execute(context)
        return context.window_manager.invoke_confirm(
            self, event, title=f"Replace {output.name}?", message="It stays until the new pet is finished."
        )

    def work(self, context: bpy.types.Context) -> None:
        Conversion(present(active_rig(context)), self.command)


class NEURALPETS_PT_animal(SidebarPanel, bpy.types.Panel):
    bl_label, bl_order = "Animal", 1

    def draw(self, context: bpy.types.Context) -> None:
        layout = self.layout
        if missing_backend(layout):
            layout.operator("preferences.addon_show", text="Preferences", icon="PREFERENCES").module = ADDON
        else:
            task_status(layout, InstallTask.slot)
        rig = active_rig(context)
        if rig is None:
            paragraph(layout, "Select a rigged animal: its armature, its skin or its fur.", "INFO")
            return
        report, column = _cached_preflight(rig), layout.column(align=True)
        column.label(
            text=f"{rig.name}, {_count_label(report.bones, 'bone')}", icon="ARMATURE_DATA", translate=False
        )
        if report.error:
            paragraph(layout, report.error, "ERROR", alert=True)
            return
        column.label(
            text=f"{_count_label(report.meshes, 'mesh', 'es')}, {report.vertices:,} vertices",
            icon="MESH_DATA",
        )
        column.label(text=short_list(report.fur) or "No fur", icon="CURVES_DATA", translate=False)
        if report.missing_files:
            paragraph(layout, f"Files are missing: {short_list(report.missing_files)}", "ERROR", alert=True)
            layout.operator("file.find_missing_files", icon="VIEWZOOM")
            layout.prop(pet_properties(rig), "skip_missing_files")
        if (
            bpy.app.autoexec_fail
            or session_properties(context.window_manager).run_scripts
            or _has_python_drivers(rig)
        ):
            if not may_run_scripts():
                paragraph(layout, "The rig may need its scripts, which will not be run.", "ERROR")
            layout.prop(session_properties(context.window_manager), "run_scripts")
        for warning in report.warnings:
            paragraph(layout, warning, "ERROR")


def _has_python_drivers(rig: bpy.types.Object) -> bool:
    drivers = [curve.driver for curve in rig.animation_data.drivers] if rig.animation_data else []
    return any(driver and driver.type == "SCRIPTED" and not driver.is_simple_expression for driver in drivers)


class _RigPanel(SidebarPanel):
    @classmethod
    def poll(cls, context: bpy.types.Context) -> bool:
        return active_rig(context) is not None


class NEURALPETS_PT_convert(SidebarPanel, bpy.types.Panel):
    bl_label, bl_order = "Convert", 2

    @classmethod
    def poll(cls, context: bpy.types.Context) -> bool:
        return active_rig(context) is not None or Conversion.slot in tasks

    def draw(self, context: bpy.types.Context) -> None:
        layout = self.layout
        rig = active_rig(context)
        if rig and not is_running(Conversion.slot):
            settings, output, paces = pet_properties(rig), output_path(rig), preferences()
            layout.use_property_split, layout.use_property_decorate = True, False
            button, can_convert = layout.row(), not _cached_preflight(rig).error
            button.scale_y, button.enabled = 1 if settings.path else 1.5, can_convert
            button.operator("neuralpets.convert", text="Instant Pet", icon="PLAY").command = "instant"
            layout.separator()
            layout.prop(settings, "preset")
            if settings.preset == "custom":
                column = layout.column(align=True)
                for name in ("views", "size", "samples", "steps", "resolution"):
                    column.prop(settings, name)
            layout.prop(settings, "dynamics")
            layout.prop(settings, "output", placeholder=output.name)
            cost = estimate(conversion_plan(settings), paces.capture_pace, paces.training_pace)
            layout.label(
                text=f"About {format_duration(cost.seconds)}, {cost.disk_bytes / 1e6:,.0f} MB", icon="TIME"
            )
            button = layout.row()
            button.scale_y, button.enabled = 1 if settings.path else 1.5, can_convert
            resumes = Conversion.slot not in tasks and is_unfinished(output)
            is_trained = settings.path and not is_instant(output)
            text = "Resume" if resumes else "Convert Again" if is_trained else "Convert"
            button.operator("neuralpets.convert", text=text, icon="SHADERFX").command = "convert"
        task_status(layout, Conversion.slot)


class NEURALPETS_PT_actions(_RigPanel, bpy.types.Panel):
    bl_label, bl_parent_id, bl_options = "Actions", "NEURALPETS_PT_convert", {"DEFAULT_CLOSED"}

    def _actions(self, context: bpy.types.Context) -> list[bpy.types.Action]:
        return list(
            filter(None, map(bpy.data.actions.get, _cached_preflight(present(active_rig(context))).actions))
        )

    def draw_header_preset(self, context: bpy.types.Context) -> None:
        actions = self._actions(context)
        self.layout.label(text=f"{sum(is_captured(action) for action in actions)} of {len(actions)}  ")

    def draw(self, context: bpy.types.Context) -> None:
        column = self.layout.column(align=True)
        for action in self._actions(context):
            column.prop(action, "neuralpets_capture", text=action.name, translate=False)


class NEURALPETS_PT_steps(_RigPanel, bpy.types.Panel):
    bl_label, bl_parent_id, bl_options = "Step by Step", "NEURALPETS_PT_convert", {"DEFAULT_CLOSED"}

    def draw(self, context: bpy.types.Context) -> None:
        rig = present(active_rig(context))
        self.layout.prop(pet_properties(rig), "dataset", text="", placeholder=dataset_path(rig).name)
        row = self.layout.row(align=True)
        row.operator("neuralpets.convert", text="Export Dataset").command = "capture"
        row.operator("neuralpets.convert", text="Train").command = "train"


register, unregister = bpy.utils.register_classes_factory(
    (
        NEURALPETS_OT_convert,
        NEURALPETS_PT_animal,
        NEURALPETS_PT_convert,
        NEURALPETS_PT_actions,
        NEURALPETS_PT_steps,
    )
)
