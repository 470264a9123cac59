"""Bakes the colour of materials that `colour.py` cannot read, such as procedural ones, to a texture."""

import bpy

from neuralpets_core.errors import PetError

from .. import versions
from ..scene.access import mesh_of
from .fur_map import temporary_object
from .settings import settings_of
from .skin import FUR_MAP

_SIZE = 1024


def _baking_copy(material: bpy.types.Material | None, image: bpy.types.Image) -> bpy.types.Material:
    copy = material.copy() if material else bpy.data.materials.new("Fur Temporary")
    nodes = versions.shader_tree(copy).nodes
    target = nodes.new("ShaderNodeTexImage")
    target.image, nodes.active = image, target
    return copy


def bake_colour(skin: bpy.types.Object) -> None:
    """Make the groom's texture from the diffuse colour of the skin's materials, and pack it in the file."""
    scene = bpy.context.scene
    if not hasattr(scene, "cycles"):
        raise PetError("Baking the fur's colour needs Cycles. Enable it in Preferences > Add-ons.")
    image = bpy.data.images.new(f"{skin.name} Fur Colour", _SIZE, _SIZE)
    copies = [
        _baking_copy(material, image) for material in [s.material for s in skin.material_slots] or [None]
    ]
    mesh = mesh_of(skin).copy()
    if not mesh.materials:
        mesh.materials.append(None)
    for index, copy in enumerate(copies):
        mesh.materials[index] = copy
    engine, samples = scene.render.engine, scene.cycles.samples
    try:
        scene.render.engine = "CYCLES"  # type: ignore[assignment]  # the stubs list only Eevee
        scene.cycles.samples = 1
        with temporary_object(mesh) as baked:
            baked.matrix_world = skin.matrix_world
            bpy.ops.object.bake(
                type="DIFFUSE",
                pass_filter={"COLOR"},
                uv_layer=FUR_MAP,
                margin=4,
                target="IMAGE_TEXTURES",
                save_mode="INTERNAL",
                use_selected_to_active=False,
            )
    except RuntimeError as error:
        bpy.data.images.remove(image)
        raise PetError(
            f'The colour of "{skin.name}" cannot be baked ({str(error).strip()}). Give the fur a texture.'
        ) from error
    finally:
        scene.render.engine, scene.cycles.samples = engine, samples
        for copy in copies:
            bpy.data.materials.remove(copy)
    image.pack()
    settings_of(skin).texture, settings_of(skin).texture_map = image, FUR_MAP
