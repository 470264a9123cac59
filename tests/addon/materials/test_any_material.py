"""Whatever a material holds, reading it gives a sound appearance."""

import bpy
import numpy as np
import pytest
from material_scenes import Nodes, add_curves, add_sheet, new_scene, read

from neuralpets_addon.materials import skin_material, uv_texture


@pytest.fixture
def n(monkeypatch):
    monkeypatch.setattr(skin_material, "_ATLAS_TEXELS", 200)
    monkeypatch.setattr(uv_texture, "_MAX_SIDE_OF_PLAIN_IMAGE", 16)
    monkeypatch.setattr(uv_texture, "_MAX_SIDE", 16)
    new_scene()
    nodes = Nodes()
    add_sheet(nodes.material, cells=1)
    add_curves([np.eye(3), np.eye(3)[:2] / 2], 0.01, nodes.material)
    return nodes


def test_every_output_of_every_node_can_be_the_surface(n):
    for kind in dir(bpy.types):
        if kind.startswith("ShaderNode"):
            try:
                n.tree.nodes.new(kind)
            except RuntimeError:  # a base class
                continue
    outputs = [socket for node in n.tree.nodes for socket in node.outputs if socket.enabled]
    assert len(outputs) > 150
    for start in range(0, len(outputs), 20):
        total = n("BsdfDiffuse")
        for output in outputs[start : start + 20]:
            shader = output if output.type == "SHADER" else n("BsdfDiffuse", {"Color": output})
            total = n("MixShader", {0: 0.1, 1: total, 2: shader})
        n.surface(total)
        appearance = read()[1]
        assert appearance.fur.colours.min() > 0 and all('"Coat"' in each for each in appearance.warnings)


def test_a_material_with_nothing_connected_is_black_as_in_cycles(n):
    n.tree.links.clear()
    for _ in ("with an output", "without one"):
        appearance = read()[1]
        assert appearance.skin.textures[0].tolist() == [[[0, 0, 0, 255]]] and not appearance.fur.colours.any()
        n.tree.nodes.clear()


def test_values_that_overflow_stay_finite(n):
    huge = n(
        "Math",
        {0: n("Math", {0: n.coordinates("Object"), 1: 1e30}, operation="MULTIPLY")},
        operation="EXPONENT",
    )
    inputs = dict.fromkeys(("Base Color", "Roughness", "IOR", "Emission Color", "Emission Strength"), huge)
    n.surface(
        n("AddShader", {0: n("BsdfPrincipled", inputs), 1: n("BsdfHairPrincipled", {"Roughness": huge})})
    )
    assert read()[1].skin.emission.max() > 1


def test_a_missing_attribute_or_node_group_is_named(n):
    tree = bpy.data.node_groups.new("Lost", "ShaderNodeTree")
    tree.interface.new_socket("Colour", in_out="OUTPUT", socket_type="NodeSocketColor")
    n.diffuse(n("MixRGB", {1: n("Group", node_tree=tree), 2: n("Attribute", attribute_name="Spots")}))
    (warning,) = read()[1].warnings
    assert 'attribute "Spots", which "Fur" lacks' in warning and "missing node group" in warning


def test_the_view_layer_can_override_the_materials(n):
    bpy.context.scene.view_layers.new("Other")
    bpy.context.view_layer.material_override = Nodes().diffuse((0, 1, 0, 1))
    appearance = read()[1]
    assert appearance.skin.textures[0].tolist() == [[[0, 255, 0, 255]]]
    assert (appearance.fur.colours == (0, 1, 0)).all()
