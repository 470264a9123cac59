"""The add-on's preferences, and the operators that control the backend and its tasks."""

# mypy: disable-error-code="valid-type, misc"

import bpy
from bpy.props import EnumProperty, FloatProperty, StringProperty

from ..link.locate import install_command
from ..live.viewport import restart_backend
from ..preferences import ADDON, backend
from ..tasks.check import BackendCheck
from ..tasks.task import discard_tasks, is_running, tasks
from .install import install_buttons, missing_backend
from .widgets import Reporting, task_status


def _backend_changed(owner: bpy.types.AddonPreferences, context: bpy.types.Context) -> None:
    if BackendCheck.slot in tasks:
        tasks[BackendCheck.slot].discard()
    restart_backend()


class NeuralPetsPreferences(bpy.types.AddonPreferences):
    bl_idname = ADDON

    backend: StringProperty(
        name="Backend",
        description="The neuralpets program, or its environment's folder. Leave it empty to have it found",
        subtype="FILE_PATH",
        update=_backend_changed,
    )
    device: EnumProperty(
        name="Device",
        description="Where pets are trained and drawn. CPU also keeps Cycles' captures off the GPU",
        items=(
            ("auto", "Automatic", "An NVIDIA GPU if one works, else the processor"),
            ("cpu", "CPU", "The processor"),
            ("cuda", "CUDA", "An NVIDIA GPU"),
        ),
        update=_backend_changed,
    )
    capture_pace: FloatProperty(default=1, min=0.01, max=100, options={"HIDDEN"})
    training_pace: FloatProperty(default=1, min=0.01, max=100, options={"HIDDEN"})

    def draw(self, context: bpy.types.Context) -> None:
        layout = self.layout
        layout.use_property_split = True
        layout.prop(self, "backend", placeholder="Found automatically")
        layout.prop(self, "device")
        if not missing_backend(layout):
            layout.label(text=backend()[0], icon="FILE_SCRIPT", translate=False)
            install_buttons(layout)
            layout.operator("neuralpets.test_backend", icon="CHECKMARK")
        layout.operator("neuralpets.copy_install_command", icon="COPYDOWN")
        task_status(layout, BackendCheck.slot)


class NEURALPETS_OT_test_backend(Reporting, bpy.types.Operator):
    """Start the backend, run a kernel, and name the device. The first test compiles the kernels"""

    bl_idname, bl_label = "neuralpets.test_backend", "Test Backend"

    @classmethod
    def poll(cls, context: bpy.types.Context) -> bool:
        return not is_running(BackendCheck.slot)

    def work(self, context: bpy.types.Context) -> None:
        BackendCheck()


class NEURALPETS_OT_copy_install_command(Reporting, bpy.types.Operator):
    """Copy the terminal command that installs or updates the backend"""

    bl_idname, bl_label = "neuralpets.copy_install_command", "Copy Install Command"

    def work(self, context: bpy.types.Context) -> None:
        context.window_manager.clipboard = install_command()
        self.report({"INFO"}, "Copied. Paste it into a terminal (PowerShell on Windows)")


class NEURALPETS_OT_restart_backend(Reporting, bpy.types.Operator):
    """Start the backend that draws the pets again, and read their files again"""

    bl_idname, bl_label = "neuralpets.restart_backend", "Restart Backend"

    def work(self, context: bpy.types.Context) -> None:
        restart_backend()


class NEURALPETS_OT_cancel(Reporting, bpy.types.Operator):
    """Stop. Finished downloads, views, training and frames are kept for Resume"""

    bl_idname, bl_label, bl_options = "neuralpets.cancel", "Cancel", {"INTERNAL"}
    slot: StringProperty(options={"HIDDEN"})

    def work(self, context: bpy.types.Context) -> None:
        if self.slot in tasks:
            tasks[self.slot].job.cancel()


class NEURALPETS_OT_resume(Reporting, bpy.types.Operator):
    """Continue from where the work stopped, with the scene as it was when the work began"""

    bl_idname, bl_label, bl_options = "neuralpets.resume", "Resume", {"INTERNAL"}
    slot: StringProperty(options={"HIDDEN"})

    def work(self, context: bpy.types.Context) -> None:
        if self.slot in tasks and not is_running(self.slot):
            tasks[self.slot].resume()


class NEURALPETS_OT_dismiss(Reporting, bpy.types.Operator):
    """Close this message"""

    bl_idname, bl_label, bl_options = "neuralpets.dismiss", "Dismiss", {"INTERNAL"}
    slot: StringProperty(options={"HIDDEN"})

    def work(self, context: bpy.types.Context) -> None:
        if self.slot in tasks and not is_running(self.slot):
            tasks[self.slot].discard()


register, _unregister_classes = bpy.utils.register_classes_factory(
    (
        NeuralPetsPreferences,
        NEURALPETS_OT_test_backend,
        NEURALPETS_OT_copy_install_command,
        NEURALPETS_OT_restart_backend,
        NEURALPETS_OT_cancel,
        NEURALPETS_OT_resume,
        NEURALPETS_OT_dismiss,
    )
)


def unregister() -> None:
    discard_tasks()
    _unregister_classes()
