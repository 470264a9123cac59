"""Rendering where the moving hair shows."""

from collections.abc import Sequence
from typing import Any

import bpy

from .. import versions

_INDEX = 32_001  # an object index that no user's is likely to be


def mask_material(hair: Sequence[Any]) -> Any:
    """For the view layer's override: white on the strands of these objects, and black elsewhere."""
    for found in hair:
        found.pass_index = _INDEX
    material: Any = bpy.data.materials.new("Hair Mask")
    material.cycles.emission_sampling = "NONE"
    tree = versions.shader_tree(material)
    tree.nodes.clear()
    kinds = ("ObjectInfo", "HairInfo", "Math", "Emission", "OutputMaterial")
    owner, strand, is_hair, glow, output = (tree.nodes.new(f"ShaderNode{kind}") for kind in kinds)
    is_hair.operation, is_hair.inputs[1].default_value, is_hair.inputs[2].default_value = (
        "COMPARE",
        _INDEX,
        0.5,
    )
    for source, target in (
        (owner.outputs["Object Index"], is_hair.inputs[0]),
        (is_hair.outputs[0], glow.inputs["Strength"]),
        (strand.outputs["Is Strand"], glow.inputs["Color"]),
        (glow.outputs[0], output.inputs["Surface"]),
    ):
        tree.links.new(source, target)
    return material
