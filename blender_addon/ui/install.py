"""The Install, Update and Remove Backend buttons, and the panel parts that show them."""

import textwrap
from collections.abc import Iterable

import bpy

from neuralpets_core.errors import PetError
from neuralpets_core.install.home import Home
from neuralpets_core.install.plan import choose_plan, this_machine

from ..preferences import backend
from ..tasks.installation import OFFLINE, InstallTask, Removal
from ..tasks.task import is_running
from .widgets import OperatorResult, Reporting, paragraph, task_status

_DIALOG_WIDTH, _DIALOG_CHARACTERS = 460, 76


def _size(megabytes: int) -> str:
    return f"{megabytes / 1000:.1f} GB" if megabytes >= 1000 else f"{megabytes} MB"


def _dialog_text(layout: bpy.types.UILayout, paragraphs: Iterable[str]) -> None:
    for text in filter(None, paragraphs):
        column = layout.column(align=True)
        for line in textwrap.wrap(text, _DIALOG_CHARACTERS):
            column.label(text=line, translate=False)


def install_buttons(layout: bpy.types.UILayout) -> None:
    """Those that apply to the private folder as it is, and the progress of the last one pressed."""
    if not is_running(InstallTask.slot):
        home, row = Home(), layout.row()
        if home.program.exists():
            row.operator("neuralpets.install_backend", text="Update Backend", icon="FILE_REFRESH")
        else:
            row.operator("neuralpets.install_backend", icon="IMPORT")
        if home.is_in_use:
            row.operator("neuralpets.remove_backend", text="Remove", icon="TRASH")
        if not bpy.app.online_access:
            paragraph(layout, OFFLINE, "INTERNET_OFFLINE")
    task_status(layout, InstallTask.slot)


def missing_backend(layout: bpy.types.UILayout) -> bool:
    """If there is no backend of the add-on's release, draw why and the buttons, and return True."""
    try:
        backend()
    except PetError as error:
        box = layout.box()
        if not is_running(InstallTask.slot):
            paragraph(box, str(error), "ERROR", alert=True)
        install_buttons(box)
        return True
    return False


class NEURALPETS_OT_install_backend(Reporting, bpy.types.Operator):
    """Download and install the backend that suits this computer and this add-on. It asks first"""

    bl_idname, bl_label = "neuralpets.install_backend", "Install Backend"

    @classmethod
    def poll(cls, context: bpy.types.Context) -> bool:
        if not bpy.app.online_access:
            cls.poll_message_set(OFFLINE)
        return bpy.app.online_access and not is_running(InstallTask.slot)

    def invoke(self, context: bpy.types.Context, event: bpy.types.Event) -> OperatorResult:
        try:
            self._plan = choose_plan(this_machine())
        except PetError as error:
            self.report({"ERROR"}, str(error))
            return {"CANCELLED"}
        return context.window_manager.invoke_props_dialog(self, width=_DIALOG_WIDTH, confirm_text="Install")

    def draw(self, context: bpy.types.Context) -> None:
        plan = self._plan
        sources = "pypi.org" if plan.is_on_pypi else "pypi.org and pytorch.org"
        paragraphs = (
            f"This installs the backend with {plan}.",
            plan.warning,
            f"It downloads about {_size(plan.download_megabytes)} from {sources}, and takes about "
            f"{_size(plan.disk_megabytes)} in {Home().folder}.",
            "You can go on working meanwhile.",
        )
        _dialog_text(self.layout, paragraphs)

    def work(self, context: bpy.types.Context) -> None:
        InstallTask()


class NEURALPETS_OT_remove_backend(Reporting, bpy.types.Operator):
    """Delete the installed backend and its downloads. Pets and datasets stay"""

    bl_idname, bl_label = "neuralpets.remove_backend", "Remove Backend"

    @classmethod
    def poll(cls, context: bpy.types.Context) -> bool:
        return not is_running(Removal.slot)

    def invoke(self, context: bpy.types.Context, event: bpy.types.Event) -> OperatorResult:
        return context.window_manager.invoke_props_dialog(self, width=_DIALOG_WIDTH, confirm_text="Remove")

    def draw(self, context: bpy.types.Context) -> None:
        _dialog_text(
            self.layout, [f"This deletes the backend in {Home().folder}. Your pets and datasets stay."]
        )

    def work(self, context: bpy.types.Context) -> None:
        Removal()


register, unregister = bpy.utils.register_classes_factory(
    (NEURALPETS_OT_install_backend, NEURALPETS_OT_remove_backend)
)
