"""The Motion panel: a list of commands, their options, and the bone map."""

# mypy: disable-error-code="misc"
from typing import Any

import bpy

from neuralpets_core.motion.bones import PARTS

from ..motion.rig import stored_map
from ..scene.access import present, typed
from . import SidebarPanel
from .motion_operators import animated_rig
from .motion_settings import NeuralPetsMotion, NeuralPetsOrder, motion_of
from .widgets import paragraph

_ENDS = {"spine": "Spine: hips, chest", "neck": "Neck: base, head", "tail": "Tail: base, tip"}


def _summary(order: NeuralPetsOrder) -> str:
    fields = order.fields()
    if "point" in fields:
        return f"{order.point[0]:.3g}, {order.point[1]:.3g}"
    if "target" in fields:
        return order.target.name if order.target else "Choose an object"
    if "clip" in fields:
        return order.clip.name if order.clip else "Choose an action"
    if "amount" in fields:
        return f"{order.amount:.2f}"
    if "factor" in fields:
        return f"{order.factor:.3g}x"
    return f"{order.seconds:.3g} s" if "seconds" in fields else ""


class NEURALPETS_UL_orders(bpy.types.UIList):
    def draw_item(  # type: ignore[override]
        self,
        context: bpy.types.Context,
        layout: bpy.types.UILayout,
        data: NeuralPetsMotion,
        item: NeuralPetsOrder,
        icon: int,
        active_data: NeuralPetsMotion,
        active_name: str,
    ) -> None:
        verb = typed(item.bl_rna.properties["verb"], bpy.types.EnumProperty).enum_items[item.verb]
        layout.label(text=verb.name, icon=verb.icon)
        layout.label(text=_summary(item), translate=False)


class NEURALPETS_PT_motion(SidebarPanel, bpy.types.Panel):
    bl_label = "Motion"
    bl_order = 30

    def draw(self, context: bpy.types.Context) -> None:
        layout, rig = self.layout, animated_rig(context)
        if rig is None:
            paragraph(layout, "Select a four-legged animal's armature.", "INFO")
            return
        motion, row = motion_of(rig), layout.row()
        row.template_list("NEURALPETS_UL_orders", "", motion, "orders", motion, "active_order", rows=4)
        buttons = row.column(align=True)
        buttons.operator_menu_enum("neuralpets.add_order", "verb", text="", icon="ADD")
        buttons.operator("neuralpets.remove_order", text="", icon="REMOVE")
        buttons.separator()
        buttons.operator("neuralpets.move_order", text="", icon="TRIA_UP").step = -1
        buttons.operator("neuralpets.move_order", text="", icon="TRIA_DOWN").step = 1
        if 0 <= motion.active_order < len(motion.orders):
            order, column = motion.orders[motion.active_order], layout.column()
            column.use_property_split, column.use_property_decorate = True, False
            for name in order.fields():
                column.prop(order, name)
        style = layout.column()
        style.use_property_split, style.use_property_decorate = True, False
        style.separator()
        for name in ("species", "energy", "crouch"):
            style.prop(motion, name)
        layout.operator("neuralpets.bake_motion", icon="ACTION")
        layout.operator_menu_enum("neuralpets.bake_loop", "kind", icon="FILE_REFRESH")


class _Section(SidebarPanel):
    bl_parent_id = "NEURALPETS_PT_motion"
    bl_options: Any = {"DEFAULT_CLOSED"}

    @classmethod
    def poll(cls, context: bpy.types.Context) -> bool:
        return animated_rig(context) is not None


class NEURALPETS_PT_motion_options(_Section, bpy.types.Panel):
    bl_label = "Options"

    def draw(self, context: bpy.types.Context) -> None:
        self.layout.use_property_split, self.layout.use_property_decorate = True, False
        for name in ("action", "controller", "real_height", "seed", "face", "use_scene", "ignore"):
            self.layout.prop(motion_of(present(animated_rig(context))), name)


class NEURALPETS_PT_motion_map(_Section, bpy.types.Panel):
    bl_label = "Bone Map"

    def draw(self, context: bpy.types.Context) -> None:
        rig = present(animated_rig(context))
        self.layout.operator("neuralpets.detect_bone_map", icon="VIEWZOOM")
        if not stored_map(rig):
            paragraph(self.layout, "Found afresh at each bake. Detect shows it, for you to correct.")
        for part in PARTS:
            column = self.layout.column(align=True)
            column.label(text=_ENDS.get(part, f"{part.replace('_', ' ').capitalize()}: upper leg, paw"))
            row = column.row(align=True)
            for end in ("first", "last"):
                row.prop_search(motion_of(rig), f"{part}_{end}", rig.data, "bones", text="")


register, unregister = bpy.utils.register_classes_factory(
    (NEURALPETS_UL_orders, NEURALPETS_PT_motion, NEURALPETS_PT_motion_options, NEURALPETS_PT_motion_map)
)
