"""Compare with Cycles: its panel, and the comparison over the viewport."""

# mypy: disable-error-code="misc"
from dataclasses import dataclass
from functools import partial

import bpy

from ..live.comparison import MODES, Comparison
from ..live.view import ViewportCamera
from ..live.viewport import redraw
from ..properties import scene_properties, session_properties
from ..scene.access import present, typed
from ..tasks.rendering import CyclesComparison
from ..tasks.task import is_running, tasks
from . import SidebarPanel
from .pet import bound_rig
from .widgets import OperatorResult, Reporting, free_room, main_view, paragraph, task_status

_MODE_KEYS = dict(zip(("ONE", "TWO", "THREE"), MODES, strict=True))
_KEY_HINTS = "Drag: Wipe      1: Wipe      2: Side by Side      3: Difference      Esc: Close"
_MODIFIER_KEYS = ("CTRL", "SHIFT", "ALT", "OSKEY")


@dataclass
class _OpenComparison:
    region_pointer: int = 0
    draw_handle: object = None  # None while no comparison is shown


_open = _OpenComparison()


def _comparison() -> Comparison | None:
    task = tasks.get(CyclesComparison.slot)
    return task.comparison if isinstance(task, CyclesComparison) else None


def _draw() -> None:
    context = bpy.context
    region, settings, comparison = (
        present(context.region),
        session_properties(context.window_manager),
        _comparison(),
    )
    if comparison and region.as_pointer() == _open.region_pointer:
        bounds = free_room(present(context.area), region)
        comparison.draw((region.width, region.height), bounds, settings.compare_mode, settings.wipe)
        comparison.draw_captions(bounds, settings.compare_mode)


def _close() -> None:
    if _open.draw_handle:
        bpy.types.SpaceView3D.draw_handler_remove(_open.draw_handle, "WINDOW")
        _open.region_pointer, _open.draw_handle = 0, None
        redraw()


def _show_in(area_pointer: int) -> None:
    for window in bpy.context.window_manager.windows:
        for area in window.screen.areas:
            if area.as_pointer() == area_pointer and area.type == "VIEW_3D" and not _open.draw_handle:
                with bpy.context.temp_override(window=window, area=area, region=main_view(area)):
                    bpy.ops.neuralpets.show_comparison("INVOKE_DEFAULT")


class NEURALPETS_OT_compare(Reporting, bpy.types.Operator):
    """Render this view of the animal with Cycles in the background, and show it against the pet"""

    bl_idname, bl_label = "neuralpets.compare", "Compare with Cycles"

    @classmethod
    def poll(cls, context: bpy.types.Context) -> bool:
        in_view = context.area is not None and context.area.type == "VIEW_3D"
        return in_view and bound_rig(context) is not None and not is_running(CyclesComparison.slot)

    def work(self, context: bpy.types.Context) -> None:
        area, space = present(context.area), typed(context.space_data, bpy.types.SpaceView3D)
        camera = ViewportCamera.of_region(main_view(area), present(space.region_3d)).camera()
        CyclesComparison(present(bound_rig(context)), camera, partial(_show_in, area.as_pointer()))
        _close()


class NEURALPETS_OT_show_comparison(bpy.types.Operator):
    """Show the last comparison over this viewport, or close it"""

    bl_idname, bl_label = "neuralpets.show_comparison", "Show Comparison"

    @classmethod
    def poll(cls, context: bpy.types.Context) -> bool:
        return _comparison() is not None and context.area is not None and context.area.type == "VIEW_3D"

    def invoke(self, context: bpy.types.Context, event: bpy.types.Event) -> OperatorResult:
        if _open.draw_handle:
            _close()
            return {"FINISHED"}
        self._handle = bpy.types.SpaceView3D.draw_handler_add(_draw, (), "WINDOW", "POST_PIXEL")
        self._is_dragging = False
        _open.region_pointer, _open.draw_handle = main_view(present(context.area)).as_pointer(), self._handle
        context.window_manager.modal_handler_add(self)
        present(context.workspace).status_text_set(_KEY_HINTS)
        redraw()
        return {"RUNNING_MODAL"}

    def modal(self, context: bpy.types.Context, event: bpy.types.Event) -> OperatorResult:
        area, comparison, settings = context.area, _comparison(), session_properties(context.window_manager)
        if _open.draw_handle is not self._handle or not area or area.type != "VIEW_3D" or comparison is None:
            self.cancel(context)
            return {"FINISHED", "PASS_THROUGH"}
        region = main_view(area)
        bounds, x, y = free_room(area, region), event.mouse_x - region.x, event.mouse_y - region.y
        is_inside = 0 <= x - bounds[0] < bounds[2] and 0 <= y - bounds[1] < bounds[3]
        if event.type == "LEFTMOUSE":
            self._is_dragging = event.value == "PRESS" and is_inside
        if self._is_dragging:
            left, _, width, _ = comparison.fit_in(bounds)
            settings.wipe = (x - left) / width
            return {"RUNNING_MODAL"}
        if (
            event.value != "PRESS"
            or not (is_inside or event.type == "ESC")
            or event.type.endswith(_MODIFIER_KEYS)
        ):
            return {"PASS_THROUGH"}
        if event.type in _MODE_KEYS:
            settings.compare_mode = _MODE_KEYS[event.type]
            return {"RUNNING_MODAL"}
        self.cancel(context)  # any other input is meant for the scene, so uncover it
        return {"FINISHED"} if event.type in ("ESC", "RIGHTMOUSE") else {"FINISHED", "PASS_THROUGH"}

    def cancel(self, context: bpy.types.Context) -> None:
        if _open.draw_handle is self._handle:
            _close()
        if context.workspace and not _open.draw_handle:
            context.workspace.status_text_set(None)


class NEURALPETS_PT_compare(SidebarPanel, bpy.types.Panel):
    bl_label, bl_order = "Compare", 4

    @classmethod
    def poll(cls, context: bpy.types.Context) -> bool:
        return bound_rig(context) is not None or is_running(CyclesComparison.slot)

    def draw(self, context: bpy.types.Context) -> None:
        layout = self.layout
        column, comparison = layout.column(align=True), _comparison()
        column.prop(scene_properties(context.scene), "compare_samples")
        column.operator("neuralpets.compare", icon="SHADING_RENDERED")
        if comparison is None:
            task_status(layout, CyclesComparison.slot)
            return
        row = layout.row(align=True)
        row.prop(session_properties(context.window_manager), "compare_mode", text="")
        is_open = _open.draw_handle is not None
        row.operator("neuralpets.show_comparison", text="Close" if is_open else "Show", depress=is_open)
        paragraph(layout, ". ".join((comparison.scores, *comparison.times)))


register, _unregister_classes = bpy.utils.register_classes_factory(
    (NEURALPETS_OT_compare, NEURALPETS_OT_show_comparison, NEURALPETS_PT_compare)
)


def unregister() -> None:
    _close()
    _unregister_classes()
