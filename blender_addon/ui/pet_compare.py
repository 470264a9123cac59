"""Compare with Cycles: its panel, and the comparison over the viewport."""

# mypy: disable-error-code="misc"
from functools import partial
from typing import Any

import bpy

from ..live.comparison import MODES, Comparison
from ..live.view import ViewportCamera
from ..live.viewport import redraw
from ..tasks.rendering import Compare
from ..tasks.task import is_running, tasks
from . import SidebarPanel
from .pet import bound_rig
from .widgets import Reporting, free_room, main_view, paragraph, task_status

_MODE_KEYS = dict(zip(("ONE", "TWO", "THREE"), MODES, strict=True))
_KEYS = "Drag: Wipe      1: Wipe      2: Side by Side      3: Difference      Esc: Close"
_HARMLESS = ("CTRL", "SHIFT", "ALT", "OSKEY")
_open: dict[str, Any] = {}  # while a comparison shows: the pointer of its "region", and its draw "handle"


def _comparison() -> Comparison | None:
    return getattr(tasks.get(Compare.slot), "comparison", None)


def _draw() -> None:
    context: Any = bpy.context
    region, settings, comparison = context.region, context.window_manager.neuralpets, _comparison()
    if comparison and region.as_pointer() == _open.get("region"):
        room = free_room(context.area, region)
        comparison.draw((region.width, region.height), room, settings.compare_mode, settings.wipe)
        comparison.draw_captions(room, settings.compare_mode)


def _close() -> None:
    if _open:
        bpy.types.SpaceView3D.draw_handler_remove(_open["handle"], "WINDOW")
        _open.clear()
        redraw()


def _show_in(area_pointer: int) -> None:
    for window in bpy.context.window_manager.windows:
        for area in window.screen.areas:
            if area.as_pointer() == area_pointer and area.type == "VIEW_3D" and not _open:
                with bpy.context.temp_override(window=window, area=area, region=main_view(area)):
                    bpy.ops.neuralpets.show_comparison("INVOKE_DEFAULT")


class NEURALPETS_OT_compare(Reporting, bpy.types.Operator):
    """Render this view of the animal with Cycles in the background, and show it against the pet"""

    bl_idname, bl_label = "neuralpets.compare", "Compare with Cycles"

    @classmethod
    def poll(cls, context: Any) -> bool:
        in_view = context.area is not None and context.area.type == "VIEW_3D"
        return in_view and bound_rig(context) is not None and not is_running(Compare.slot)

    def work(self, context: Any) -> None:
        camera = ViewportCamera.of_region(main_view(context.area), context.space_data.region_3d).camera()
        Compare(bound_rig(context), camera, partial(_show_in, context.area.as_pointer()))
        _close()


class NEURALPETS_OT_show_comparison(bpy.types.Operator):
    """Show the last comparison over this viewport, or close it"""

    bl_idname, bl_label = "neuralpets.show_comparison", "Show Comparison"

    @classmethod
    def poll(cls, context: Any) -> bool:
        return _comparison() is not None and context.area is not None and context.area.type == "VIEW_3D"

    def invoke(self, context: Any, event: Any) -> Any:
        if _open:
            _close()
            return {"FINISHED"}
        self._handle = bpy.types.SpaceView3D.draw_handler_add(_draw, (), "WINDOW", "POST_PIXEL")
        self._is_dragging = False
        _open.update(region=main_view(context.area).as_pointer(), handle=self._handle)
        context.window_manager.modal_handler_add(self)
        context.workspace.status_text_set(_KEYS)
        redraw()
        return {"RUNNING_MODAL"}

    def modal(self, context: Any, event: Any) -> Any:
        area, comparison, settings = context.area, _comparison(), context.window_manager.neuralpets
        is_ours = _open.get("handle") is self._handle and area is not None and area.type == "VIEW_3D"
        if not is_ours or comparison is None:
            self.cancel(context)
            return {"FINISHED", "PASS_THROUGH"}
        region = main_view(area)
        room, x, y = free_room(area, region), event.mouse_x - region.x, event.mouse_y - region.y
        is_inside = 0 <= x - room[0] < room[2] and 0 <= y - room[1] < room[3]
        if event.type == "LEFTMOUSE":
            self._is_dragging = event.value == "PRESS" and is_inside
        if self._is_dragging:
            left, _, width, _ = comparison.fitted(room)
            settings.wipe = (x - left) / width
            return {"RUNNING_MODAL"}
        if event.value != "PRESS" or not (is_inside or event.type == "ESC") or event.type.endswith(_HARMLESS):
            return {"PASS_THROUGH"}
        if event.type in _MODE_KEYS:
            settings.compare_mode = _MODE_KEYS[event.type]
            return {"RUNNING_MODAL"}
        self.cancel(context)  # whatever else the artist does is meant for the scene, so let them see it
        return {"FINISHED"} if event.type in ("ESC", "RIGHTMOUSE") else {"FINISHED", "PASS_THROUGH"}

    def cancel(self, context: Any) -> None:
        if _open.get("handle") is self._handle:
            _close()
        if context.workspace and not _open:
            context.workspace.status_text_set(None)


class NEURALPETS_PT_compare(SidebarPanel, bpy.types.Panel):
    bl_label, bl_order = "Compare", 4

    @classmethod
    def poll(cls, context: Any) -> bool:
        return bound_rig(context) is not None or is_running(Compare.slot)

    def draw(self, context: Any) -> None:
        layout: Any = self.layout
        column, comparison = layout.column(align=True), _comparison()
        column.prop(context.scene.neuralpets, "compare_samples")
        column.operator("neuralpets.compare", icon="SHADING_RENDERED")
        if comparison is None:
            task_status(layout, Compare.slot)
            return
        row = layout.row(align=True)
        row.prop(context.window_manager.neuralpets, "compare_mode", text="")
        row.operator("neuralpets.show_comparison", text="Close" if _open else "Show", depress=bool(_open))
        paragraph(layout, ". ".join((comparison.scores, *comparison.times)))


register, _unregister_classes = bpy.utils.register_classes_factory(
    (NEURALPETS_OT_compare, NEURALPETS_OT_show_comparison, NEURALPETS_PT_compare)
)


def unregister() -> None:
    _close()
    _unregister_classes()
