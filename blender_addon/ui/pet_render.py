"""The Final Frames panel, and its entries in the Render menu."""

# mypy: disable-error-code="valid-type, misc"
from typing import Any

import bpy
from bpy.props import BoolProperty

from ..tasks.rendering import Frames, rigs_to_render
from ..tasks.task import is_running
from . import SidebarPanel
from .widgets import Reporting, task_status


def _image_editors() -> list[Any]:
    windows = bpy.context.window_manager.windows
    return [area for window in windows for area in window.screen.areas if area.ui_type == "IMAGE_EDITOR"]


def _show_image(image: Any) -> None:
    """In an Image Editor that is open, else where Blender shows its own renders."""
    if not _image_editors() and not bpy.app.background:
        with bpy.context.temp_override(window=bpy.context.window_manager.windows[0]):
            bpy.ops.render.view_show("INVOKE_DEFAULT")
    for area in _image_editors()[-1:]:
        area.spaces.active.image = image


class NEURALPETS_OT_render(Reporting, bpy.types.Operator):
    bl_idname, bl_label = "neuralpets.render", "Render with Neural Pets"
    animation: BoolProperty(options={"HIDDEN", "SKIP_SAVE"})

    @classmethod
    def description(cls, context: Any, properties: Any) -> str:
        what = "the animation to the output path" if properties.animation else "this frame"
        return f"Render {what} in the background, with pets in the place of their animals"

    @classmethod
    def poll(cls, context: Any) -> bool:
        return not is_running(Frames.slot)

    def work(self, context: Any) -> None:
        Frames(context.scene, self.animation, _show_image)


class NEURALPETS_PT_frames(SidebarPanel, bpy.types.Panel):
    bl_label, bl_order = "Final Frames", 5

    @classmethod
    def poll(cls, context: Any) -> bool:
        return is_running(Frames.slot) or bool(rigs_to_render(context.view_layer))

    def draw(self, context: Any) -> None:
        layout: Any = self.layout
        row = layout.row()
        row.use_property_split, row.use_property_decorate = True, False
        row.prop(context.scene.neuralpets, "shadow", expand=True)
        row = layout.row(align=True)
        row.operator("neuralpets.render", text="Image", icon="RENDER_STILL")
        row.operator("neuralpets.render", text="Animation", icon="RENDER_ANIMATION").animation = True
        task_status(layout, Frames.slot)


def _render_entries(menu: Any, context: Any) -> None:
    if rigs_to_render(context.view_layer):
        menu.layout.separator()
        menu.layout.operator("neuralpets.render", text="Render Image with Pets")
        menu.layout.operator("neuralpets.render", text="Render Animation with Pets").animation = True


_register_classes, _unregister_classes = bpy.utils.register_classes_factory(
    (NEURALPETS_OT_render, NEURALPETS_PT_frames)
)


def register() -> None:
    _register_classes()
    bpy.types.TOPBAR_MT_render.append(_render_entries)


def unregister() -> None:
    bpy.types.TOPBAR_MT_render.remove(_render_entries)
    _unregister_classes()
