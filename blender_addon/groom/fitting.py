"""Add Fur: gives a mesh what a groom needs, and a first coat that suits its shape."""

import bpy
import numpy as np

from neuralpets_core.errors import PetError
from neuralpets_core.geometry.mesh import weld_vertices
from neuralpets_core.groom.anatomy import is_bald_name
from neuralpets_core.groom.style import PRESETS
from neuralpets_core.progress import Progress, Report, ignore_progress

from ..scene.access import mesh_of, typed
from ..scene.geometry import read_positions
from . import anatomy, settings
from .bake import bake_colour
from .colour import needs_baking
from .fur_map import add_fur_map
from .hair import make_strands, strands_of
from .skin import FUR_MAP

LENGTH_GROUP = "Fur Length"
_MIN_FACE_CORNERS = 16_000  # a mesh with fewer is subdivided


def body_size(skin: bpy.types.Object) -> float:
    return float(np.ptp(read_positions(mesh_of(skin)) @ settings.rest_from_local(skin).T, axis=0).max())


def write_group(skin: bpy.types.Object, name: str, weights: np.ndarray) -> None:
    group = skin.vertex_groups.get(name) or skin.vertex_groups.new(name=name)
    quantised = np.round(weights.clip(0, 1) * 255).astype(int)
    for level in np.unique(quantised):
        group.add(np.flatnonzero(quantised == level).tolist(), level / 255, "REPLACE")


def _apply_mirrors(skin: bpy.types.Object, report: Report) -> None:
    """Blender binds hair by UV, so each side needs faces of its own."""
    for name in [modifier.name for modifier in skin.modifiers if modifier.type == "MIRROR"]:
        try:
            with bpy.context.temp_override(object=skin):
                bpy.ops.object.modifier_apply(modifier=name, single_user=True)
        except RuntimeError as error:
            raise PetError(
                f'Fur needs the Mirror modifier of "{skin.name}" applied, which Blender refused '
                f"({str(error).strip().removeprefix('Error: ')}). Apply or remove it, and try again."
            ) from error
        report(Progress("Groom", warning=f'Applied the Mirror modifier of "{skin.name}", to fur both sides.'))


def refit(skin: bpy.types.Object, report: Report = ignore_progress) -> None:
    """Make the fur's UV map. Call it again after the mesh is remodelled."""
    if not len(mesh_of(skin).polygons):
        raise PetError(f'"{skin.name}" has no faces to grow fur on. Choose the mesh of the animal.')
    if skin.library or mesh_of(skin).library or mesh_of(skin).override_library:
        raise PetError(f'"{skin.name}" is linked from another file. Groom it there, or make it local.')
    _apply_mirrors(skin, report)
    add_fur_map(skin)
    skin.add_rest_position_attribute = True


def smooth_if_coarse(skin: bpy.types.Object) -> None:
    """Round off a low-poly mesh with modifiers, since flat facets show through the fur."""
    mesh = mesh_of(skin)
    levels = sum(len(mesh.loops) * 4**level < _MIN_FACE_CORNERS for level in range(3))
    if not levels or any(modifier.type in ("SUBSURF", "MULTIRES") for modifier in skin.modifiers):
        return
    points = read_positions(mesh)
    if len(weld_vertices(points)[0]) < len(points):
        weld = typed(skin.modifiers.new("Fur Weld", "WELD"), bpy.types.WeldModifier)
        weld.merge_threshold = 1e-5 * float(np.ptp(points, axis=0).max())
    subdivision = typed(skin.modifiers.new("Fur Smoothing", "SUBSURF"), bpy.types.SubsurfModifier)
    subdivision.levels = subdivision.render_levels = levels
    mesh.shade_smooth()
    if sharp := mesh.attributes.get("sharp_edge"):
        mesh.attributes.remove(sharp)


def ensure_colour(skin: bpy.types.Object) -> None:
    if not settings.settings_of(skin).texture and needs_baking(skin):
        bake_colour(skin)


def refit_all(skin: bpy.types.Object, report: Report = ignore_progress) -> None:
    """Refit, and rebuild what depends on the old UV map: the baked colour and the strands."""
    groom = settings.settings_of(skin)
    refit(skin, report)
    if groom.texture and groom.texture_map == FUR_MAP:
        bake_colour(skin)
    if strands_of(skin):
        shown = groom.show_shells
        make_strands(skin)
        groom.show_shells = shown


def apply_preset(skin: bpy.types.Object, preset: str, size: float = 0.0) -> None:
    """`size` is the animal's length, where `skin` is only a part of it."""
    settings.write_style(skin, PRESETS[preset].scaled(size or body_size(skin)))


def add_fur(skin: bpy.types.Object, preset: str = "natural", report: Report = ignore_progress) -> None:
    """A "Fur Length" vertex group that the mesh already has is used as it is."""
    settings.register()
    groom = settings.settings_of(skin)
    linear = np.array(skin.matrix_world)[:3, :3]
    if abs(np.linalg.det(linear)) < 1e-30:
        raise PetError(f'"{skin.name}" is scaled to nothing. Give it a scale above zero on every axis.')
    # Rest space is never a mirror image, so that normals there point out.
    groom.rest_from_local = (linear * ([[-1], [1], [1]] if np.linalg.det(linear) < 0 else 1)).ravel()
    refit(skin, report)
    groom.forward = anatomy.forward_direction(skin)
    materials = [slot.material for slot in skin.material_slots if slot.material]
    for material in materials:
        looks_bald = is_bald_name(material.name) and not all(is_bald_name(m.name) for m in materials)
        if looks_bald and not material.is_property_set(settings.BALD):
            setattr(material, settings.BALD, True)
    if LENGTH_GROUP not in skin.vertex_groups:
        write_group(skin, LENGTH_GROUP, anatomy.natural_lengths(skin))
    groom.length_group = groom.length_group or LENGTH_GROUP
    apply_preset(skin, preset)
    groom.has_fur = groom.show_shells = True
