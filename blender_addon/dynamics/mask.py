"""Rendering where the moving hair shows."""

from collections.abc import Sequence

import bpy

from .. import versions

_INDEX = 32_001  # an object index that no user's is likely to be


def mask_material(hair: Sequence[bpy.types.Object]) -> bpy.types.Material:
    """For the view layer's override: white on the strands of these objects, and black elsewhere."""
    for obj in hair:
        obj.pass_index = _INDEX
    material = bpy.data.materials.new("Hair Mask")
    material.cycles.emission_sampling = "NONE"
    tree = versions.shader_tree(material)
    tree.nodes.clear()
    kinds = ("ObjectInfo", "HairInfo", "Math", "Emission", "OutputMaterial")
    owner, strand, is_hair, emission, output = (tree.nodes.new(f"ShaderNode{kind}") for kind in kinds)
    is_hair.operation = "COMPARE"
    is_hair.inputs[1].default_value = _INDEX
    is_hair.inputs[2].default_value = 0.5
    for source, target in (
        (owner.outputs["Object Index"], is_hair.inputs[0]),
        (is_hair.outputs[0], emission.inputs["Strength"]),
        (strand.outputs["Is Strand"], emission.inputs["Color"]),
        (emission.outputs[0], output.inputs["Surface"]),
    ):
        tree.links.new(source, target)
    return material
