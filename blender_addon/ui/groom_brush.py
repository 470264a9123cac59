"""The water brush."""

# mypy: disable-error-code="valid-type"

import bpy
import numpy as np
from bpy.props import FloatProperty, PointerProperty
from bpy_extras import view3d_utils
from gpu_extras.presets import draw_circle_2d
from mathutils import Vector

from ..groom import viewport
from ..groom.brush import WaterBrush
from ..scene.access import present, typed
from .groom_operators import groomed_skin
from .widgets import OperatorResult

_HELP = "Drag: wet    Ctrl+drag: dry    [ ]: size    Esc or right click: done"
_SETTINGS = "neuralpets_water_brush"


class WaterBrushSettings(bpy.types.PropertyGroup):
    size: FloatProperty(
        name="Brush Size",
        description="Radius, as a fraction of the body's length",
        default=0.05,
        min=0.005,
        max=0.5,
    )
    water: FloatProperty(
        name="Brush Water", description="Wetness of each drop", default=0.9, min=0.01, max=1, subtype="FACTOR"
    )


def brush_settings(context: bpy.types.Context) -> WaterBrushSettings:
    return getattr(context.window_manager, _SETTINGS)


def _view_under(area: bpy.types.Area, event: bpy.types.Event) -> bpy.types.Region | None:
    """The 3D region under the cursor; None over a sidebar, a header or another editor."""
    under = [
        region
        for region in area.regions
        if 0 <= event.mouse_x - region.x < region.width and 0 <= event.mouse_y - region.y < region.height
    ]
    return under[0] if len(under) == 1 and under[0].type == "WINDOW" else None


class NEURALPETS_OT_paint_water(bpy.types.Operator):
    """Paint drops on the fur. They land at this frame and dry from then on"""

    bl_idname, bl_label = "neuralpets.paint_water", "Paint Water"

    @classmethod
    def poll(cls, context: bpy.types.Context) -> bool:
        return bool(context.area and context.area.type == "VIEW_3D" and groomed_skin(context))

    def invoke(self, context: bpy.types.Context, event: bpy.types.Event) -> OperatorResult:
        self._brush: WaterBrush | None = None
        self._last_dab: np.ndarray | None = None
        self._pressed = False
        self._circle: tuple[tuple[int, int], float] | None = None
        self._area = context.area
        self._handle = bpy.types.SpaceView3D.draw_handler_add(self._draw_circle, (), "WINDOW", "POST_PIXEL")
        present(context.workspace).status_text_set(_HELP)
        context.window_manager.modal_handler_add(self)
        return {"RUNNING_MODAL"}

    def _draw_circle(self) -> None:
        if self._circle and bpy.context.area == self._area:
            draw_circle_2d(self._circle[0], (0.3, 0.7, 1, 1), self._circle[1], segments=48)

    def cancel(self, context: bpy.types.Context) -> None:
        bpy.types.SpaceView3D.draw_handler_remove(self._handle, "WINDOW")
        if context.workspace:
            context.workspace.status_text_set(None)

    def modal(self, context: bpy.types.Context, event: bpy.types.Event) -> OperatorResult:
        skin, settings = groomed_skin(context), brush_settings(context)
        ending = event.type in ("ESC", "RIGHTMOUSE", "RET") and event.value == "PRESS"
        if context.area:
            context.area.tag_redraw()
        if self._pressed and (ending or (event.type == "LEFTMOUSE" and event.value == "RELEASE")):
            self._pressed = False
            bpy.ops.ed.undo_push(message="Paint Water")
        if ending or skin is None or not self.poll(context):
            self.cancel(context)
            return {"FINISHED"}
        region, self._circle = _view_under(present(context.area), event), None
        if region is None:
            return {"PASS_THROUGH"}
        resizing = event.type in ("LEFT_BRACKET", "RIGHT_BRACKET")
        if resizing and event.value == "PRESS":
            settings.size *= 1.2 if event.type == "RIGHT_BRACKET" else 1 / 1.2
        if event.type == "LEFTMOUSE" and event.value == "PRESS":
            self._pressed, self._last_dab = True, None
        self._follow_cursor(context, event, region, skin)
        return {"RUNNING_MODAL"} if resizing or event.type == "LEFTMOUSE" else {"PASS_THROUGH"}

    def _follow_cursor(
        self,
        context: bpy.types.Context,
        event: bpy.types.Event,
        region: bpy.types.Region,
        skin: bpy.types.Object,
    ) -> None:
        fur = viewport.fur_of(skin, context.evaluated_depsgraph_get())
        if fur is None:
            return
        if self._brush is None or not self._brush.is_valid_for(fur):
            self._brush = WaterBrush(fur)
        view_3d = typed(region.data, bpy.types.RegionView3D)
        cursor = event.mouse_x - region.x, event.mouse_y - region.y
        hit = self._brush.ray_cast(
            view3d_utils.region_2d_to_origin_3d(region, view_3d, cursor),
            view3d_utils.region_2d_to_vector_3d(region, view_3d, cursor),
        )
        if hit is None:
            self._last_dab = None
            return
        settings = brush_settings(context)
        radius = settings.size * fur.coat.size
        rim = Vector(hit[0].tolist()) + view_3d.view_rotation @ Vector((radius * fur.pose.posed.scale, 0, 0))
        if on_screen := view3d_utils.location_3d_to_region_2d(region, view_3d, rim):
            self._circle = cursor, (on_screen - Vector(cursor)).length
        if self._pressed:
            water, frame = -settings.water if event.ctrl else settings.water, context.scene.frame_current
            self._last_dab = self._brush.stroke(skin, frame, self._last_dab, hit[1], radius, water)


def register() -> None:
    bpy.utils.register_class(WaterBrushSettings)
    bpy.utils.register_class(NEURALPETS_OT_paint_water)
    setattr(bpy.types.WindowManager, _SETTINGS, PointerProperty(type=WaterBrushSettings))


def unregister() -> None:
    delattr(bpy.types.WindowManager, _SETTINGS)
    bpy.utils.unregister_class(NEURALPETS_OT_paint_water)
    bpy.utils.unregister_class(WaterBrushSettings)
