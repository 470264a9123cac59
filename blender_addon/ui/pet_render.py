"""The Final Frames panel, and its entries in the Render menu."""

# mypy: disable-error-code="valid-type, misc"

import bpy
from bpy.props import BoolProperty

from ..properties import scene_properties
from ..scene.access import typed
from ..tasks.rendering import FinalRender, rigs_to_render
from ..tasks.task import is_running
from . import SidebarPanel
from .widgets import Reporting, task_status


def _image_editors() -> list[bpy.types.Area]:
    windows = bpy.context.window_manager.windows
    return [area for window in windows for area in window.screen.areas if area.ui_type == "IMAGE_EDITOR"]


def _show_image(image: bpy.types.Image) -> None:
    """In an Image Editor that is open, else where Blender shows its own renders."""
    if not _image_editors() and not bpy.app.background:
        with bpy.context.temp_override(window=bpy.context.window_manager.windows[0]):
            bpy.ops.render.view_show("INVOKE_DEFAULT")
    for area in _image_editors()[-1:]:
        typed(area.spaces.active, bpy.types.SpaceImageEditor).image = image


class NEURALPETS_OT_render(Reporting, bpy.types.Operator):
    bl_idname, bl_label = "neuralpets.render", "Render with Neural Pets"
    animation: BoolProperty(options={"HIDDEN", "SKIP_SAVE"})

    @classmethod
    def description(cls, context: bpy.types.Context, properties: bpy.types.OperatorProperties) -> str:
        what = "the animation to the output path" if properties.animation else "this frame"
        return f"Render {what} in the background, with pets in the place of their animals"

    @classmethod
    def poll(cls, context: bpy.types.Context) -> bool:
        return not is_running(FinalRender.slot)

    def work(self, context: bpy.types.Context) -> None:
        FinalRender(context.scene, self.animation, _show_image)


class NEURALPETS_PT_frames(SidebarPanel, bpy.types.Panel):
    bl_label, bl_order = "Final Frames", 5

    @classmethod
    def poll(cls, context: bpy.types.Context) -> bool:
        return is_running(FinalRender.slot) or bool(rigs_to_render(context.view_layer))

    def draw(self, context: bpy.types.Context) -> None:
        layout = self.layout
        row = layout.row()
        row.use_property_split, row.use_property_decorate = True, False
        row.prop(scene_properties(context.scene), "shadow", expand=True)
        row = layout.row(align=True)
        row.operator("neuralpets.render", text="Image", icon="RENDER_STILL")
        row.operator("neuralpets.render", text="Animation", icon="RENDER_ANIMATION").animation = True
        task_status(layout, FinalRender.slot)


def _render_entries(menu: bpy.types.Menu, context: bpy.types.Context) -> None:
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
