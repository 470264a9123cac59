"""The Groom panel, and the fur in the viewport."""

# mypy: disable-error-code="misc"
import bpy

from ..groom import settings, viewport
from ..groom.settings import settings_of
from ..scene.access import present
from . import SidebarPanel
from .groom_brush import brush_settings
from .groom_operators import groomed_skin, target_mesh


def _column(layout: bpy.types.UILayout, context: bpy.types.Context, *names: str) -> bpy.types.UILayout:
    layout.use_property_split = True
    column = layout.column(align=True)
    for name in names:
        column.prop(settings_of(present(groomed_skin(context))), name)
    return column


class NEURALPETS_PT_groom(SidebarPanel, bpy.types.Panel):
    bl_label = "Groom"
    bl_order = 20

    def draw(self, context: bpy.types.Context) -> None:
        layout = self.layout
        skin = groomed_skin(context)
        if skin is None:
            if target_mesh(context) is None:
                layout.label(text="Select the animal's mesh", icon="INFO")
            layout.operator("neuralpets.add_fur", icon="ADD")
            return
        groom = settings_of(skin)
        for sentence in filter(None, viewport.problems.get(skin.session_uid, "").split(". ")):
            layout.label(text=sentence, icon="ERROR")
        row = layout.row(align=True)
        row.prop(groom, "show_shells", text="", icon="HIDE_OFF" if groom.show_shells else "HIDE_ON")
        row.operator_menu_enum("neuralpets.fur_preset", "preset", text="Preset")
        row.operator("neuralpets.refit_fur", text="", icon="FILE_REFRESH")
        row.operator("neuralpets.remove_fur", text="", icon="X")
        _column(layout, context, "length", "density", "thickness", "lean", "mess")
        _column(layout, context, "curl_radius", "curl_frequency")
        _column(layout, context, "clumping", "clump_radius", "clump_shape")
        _column(layout, context, "strand_count")
        layout.operator("neuralpets.make_strands", icon="OUTLINER_OB_CURVES")


class _GroomSubpanel(SidebarPanel):
    bl_parent_id = "NEURALPETS_PT_groom"

    @classmethod
    def poll(cls, context: bpy.types.Context) -> bool:
        return groomed_skin(context) is not None


class NEURALPETS_PT_groom_water(_GroomSubpanel, bpy.types.Panel):
    bl_label = "Water"

    def draw(self, context: bpy.types.Context) -> None:
        _column(self.layout, context, "wetness", "rain", "dry_time")
        brush = self.layout.column(align=True)
        brush.prop(brush_settings(context), "size")
        brush.prop(brush_settings(context), "water")
        row = self.layout.row(align=True)
        row.operator("neuralpets.paint_water", icon="MOD_FLUIDSIM")
        row.operator("neuralpets.clear_water", text="", icon="TRASH")


class NEURALPETS_PT_groom_motion(_GroomSubpanel, bpy.types.Panel):
    bl_label = "Motion"
    bl_options = {"DEFAULT_CLOSED"}

    def draw(self, context: bpy.types.Context) -> None:
        _column(self.layout, context, "stiffness", "damping")
        _column(self.layout, context, "gravity", "wind", "inertia")


class NEURALPETS_PT_groom_where(_GroomSubpanel, bpy.types.Panel):
    bl_label = "Where It Grows"
    bl_options = {"DEFAULT_CLOSED"}

    def draw(self, context: bpy.types.Context) -> None:
        skin, column = present(groomed_skin(context)), _column(self.layout, context)
        for name in ("length_group", "density_group"):
            column.prop_search(settings_of(skin), name, skin, "vertex_groups")
        bald = self.layout.column(heading="Bald", align=True)
        for material in dict.fromkeys(slot.material for slot in skin.material_slots if slot.material):
            bald.prop(material, settings.BALD, text=material.name, translate=False)


class NEURALPETS_PT_groom_look(_GroomSubpanel, bpy.types.Panel):
    bl_label = "Look"
    bl_options = {"DEFAULT_CLOSED"}

    def draw(self, context: bpy.types.Context) -> None:
        skin = present(groomed_skin(context))
        self.layout.template_ID(settings_of(skin), "texture", open="image.open")
        if settings_of(skin).texture:
            self.layout.prop_search(settings_of(skin), "texture_map", skin.data, "uv_layers")
        self.layout.operator("neuralpets.bake_fur_colour")
        _column(self.layout, context, "layers", "root_shadow", "shine")


_register_panels, _unregister_panels = bpy.utils.register_classes_factory(
    (
        NEURALPETS_PT_groom,
        NEURALPETS_PT_groom_water,
        NEURALPETS_PT_groom_motion,
        NEURALPETS_PT_groom_where,
        NEURALPETS_PT_groom_look,
    )
)


def register() -> None:
    settings.register()
    viewport.register()
    _register_panels()


def unregister() -> None:
    _unregister_panels()
    viewport.unregister()
    settings.unregister()
