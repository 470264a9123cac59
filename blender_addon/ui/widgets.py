"""Widgets and helpers that several panels and operators share."""

import textwrap
from typing import TYPE_CHECKING, Any, Literal

import bpy

from neuralpets_core.errors import PetError

from ..tasks.estimate import format_duration
from ..tasks.task import tasks, with_panel_labels

if TYPE_CHECKING:
    from bpy.stub_internal.rna_enums import IconItems

OperatorResult = set[Literal["RUNNING_MODAL", "CANCELLED", "FINISHED", "PASS_THROUGH", "INTERFACE"]]
_CHARACTER_WIDTH, _PANEL_MARGIN = 6.1, 78  # in pixels


def paragraph(
    layout: bpy.types.UILayout,
    text: str,
    icon: "IconItems" = "NONE",
    alert: bool = False,
    reserved_width: int = 0,
) -> None:
    """A label that wraps."""
    context = bpy.context
    width = context.region.width / (context.preferences.system.ui_scale or 1) if context.region else 280
    characters = max(
        16, int((width - reserved_width - _PANEL_MARGIN + 20 * (icon == "NONE")) / _CHARACTER_WIDTH)
    )
    column = layout.column(align=True)
    column.alert, column.scale_y = alert, 0.8
    for index, line in enumerate(textwrap.wrap(with_panel_labels(text), characters)):
        column.label(text=line, icon="BLANK1" if index and icon != "NONE" else icon, translate=False)


def task_status(layout: bpy.types.UILayout, slot: str) -> None:
    """The progress of the slot's task, or how it ended."""
    task = tasks.get(slot)
    if task is None:
        return
    job, box = task.job, layout.box()
    if job.is_active:
        progress, left = job.progress, task.seconds_left
        count = f"  {progress.done}/{progress.total}" if progress.total > 1 else ""
        text = "Stopping" if job.state == "stopping" else progress.stage + count
        box.progress(factor=progress.done / max(progress.total, 1), text=text, translate=False)
        row = box.row()
        row.label(text=f"{format_duration(left)} left" if left else "", icon="TIME" if left else "NONE")
        row.operator("neuralpets.cancel", icon="CANCEL").slot = slot
        for device in job.devices.values():
            paragraph(box, device, "SYSTEM")
    elif job.state == "done":
        row = box.row(align=True)
        paragraph(row, task.summary, reserved_width=20)
        row.operator("neuralpets.dismiss", text="", icon="X", emboss=False).slot = slot
    else:
        stopped = f"{task.title} was stopped." + " Its work is kept." * task.can_resume
        paragraph(box, job.error or stopped, "ERROR" if job.error else "PAUSE", alert=bool(job.error))
        if task.can_resume:
            box.operator("neuralpets.resume", icon="PLAY").slot = slot
    for warning in job.warnings:
        paragraph(box, warning, "INFO")


def main_view(area: bpy.types.Area) -> Any:
    """The region that shows the area's own view: the last of a quad view's four."""
    return [region for region in area.regions if region.type == "WINDOW"][-1]


def free_room(area: bpy.types.Area, region: bpy.types.Region) -> tuple[int, int, int, int]:
    """The part of `region` that no toolbar, sidebar or header covers: left, bottom, width and height."""
    left, bottom, right, top = 0, 0, region.width, region.height
    for other in (other for other in area.regions if min(other.width, other.height) > 1):
        x, y = other.x - region.x, other.y - region.y
        if other.alignment == "LEFT":
            left = max(left, x + other.width)
        elif other.alignment == "RIGHT":
            right = min(right, x)
        elif other.alignment == "TOP":
            top = min(top, y)
        elif other.alignment == "BOTTOM":
            bottom = max(bottom, y + other.height)
    return left, bottom, max(right - left, 2), max(top - bottom, 2)


class Reporting:
    """Mixin for an operator whose `work` may raise PetError."""

    report: Any  # Operator's

    def work(self, context: bpy.types.Context) -> object:
        raise NotImplementedError

    def execute(self, context: bpy.types.Context) -> OperatorResult:
        try:
            self.work(context)
        except PetError as error:
            self.report({"ERROR"}, with_panel_labels(str(error)))
            return {"CANCELLED"}
        return {"FINISHED"}
