"""Bakes the colour of materials that `colour.py` cannot read, such as procedural ones, to a texture."""

from typing import Any

import bpy

from neuralpets_core.errors import PetError

from .. import versions
from .fur_map import stand_in
from .settings import settings_of
from .skin import FUR_MAP

_SIZE = 1024


def _baking_copy(material: Any, image: Any) -> Any:
    copy = material.copy() if material else bpy.data.materials.new("Fur Stand-in")
    nodes = versions.shader_tree(copy).nodes
    target = nodes.new("ShaderNodeTexImage")
    target.image, nodes.active = image, target
    return copy


def bake_colour(skin: Any) -> None:
    """Make the groom's texture from the diffuse colour of the skin's materials, and pack it in the file."""
    scene: Any = bpy.context.scene
    if not hasattr(scene, "cycles"):
        raise PetError("Baking the fur's colour needs Cycles. Enable it in Preferences > Add-ons.")
    image = bpy.data.images.new(f"{skin.name} Fur Colour", _SIZE, _SIZE)
    copies = [
        _baking_copy(material, image) for material in [s.material for s in skin.material_slots] or [None]
    ]
    mesh = skin.data.copy()
    if not mesh.materials:
        mesh.materials.append(None)
    for index, copy in enumerate(copies):
        mesh.materials[index] = copy
    engine, samples = scene.render.engine, scene.cycles.samples
    try:
        scene.render.engine, scene.cycles.samples = "CYCLES", 1
        with stand_in(mesh) as baked:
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
