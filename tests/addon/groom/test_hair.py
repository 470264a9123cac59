import bpy

# isort: split
import bmesh
import numpy as np
import pytest
import tiny_animal
from fur_samples import ball, evaluated, furry, world_points

from neuralpets_addon import versions
from neuralpets_addon.groom import fitting, settings
from neuralpets_addon.groom.hair import make_strands
from neuralpets_addon.groom.skin import FUR_MAP, mesh_triangles, triangle_tree
from neuralpets_addon.scene.geometry import read_array
from neuralpets_core.errors import PetError

UPRIGHT = {"lean": 0, "mess": 0, "clumping": 0, "gravity": 0}


def farthest_root(skin, fur):
    tree = triangle_tree(world_points(skin), mesh_triangles(evaluated(skin).data))
    return max(tree.find_nearest(root)[3] for root in world_points(fur)[:, 0])


def colours(fur):
    return read_array(fur.data.attributes["fur_colour"].data, "color", (4,))[:, :3]


def split_faces(skin):
    loose = bmesh.new()
    loose.from_mesh(skin.data)
    bmesh.ops.split_edges(loose, edges=loose.edges)
    loose.to_mesh(skin.data)


def halve_and_mirror(skin):
    half = bmesh.new()
    half.from_mesh(skin.data)
    bmesh.ops.delete(half, geom=[vertex for vertex in half.verts if vertex.co.x < -1e-4])
    half.to_mesh(skin.data)
    skin.modifiers.new("Mirror", "MIRROR")


@pytest.mark.parametrize("scale", [0.01, 100, -1])
@pytest.mark.parametrize("kind", ["plain", "loose faces", "smoothed loose faces", "mirrored"])
def test_strands_stand_on_one_smooth_skin_however_the_mesh_is_built(kind, scale):
    skin = ball(calc_uvs=False, rotation=(1, 2, 3))
    skin.scale = [scale] * 3
    {"plain": id, "mirrored": halve_and_mirror}.get(kind, split_faces)(skin)
    bpy.context.view_layer.update()
    furry(skin, **UPRIGHT, strand_count=400)
    if kind.startswith("smoothed"):
        fitting.smooth_if_coarse(skin)
    fur = make_strands(skin)
    points = world_points(fur) / abs(scale)
    spans = points[:, -1] - points[:, 0]
    lengths = np.linalg.norm(spans, axis=1)
    assert len(points) > 390 and farthest_root(skin, fur) < 1e-4 * abs(scale)
    assert (
        np.sum(spans * points[:, 0], axis=1) / lengths / np.linalg.norm(points[:, 0], axis=1)
    ).min() > 0.99
    assert lengths.mean() == pytest.approx(0.9 * 0.034, rel=0.05)
    assert np.abs(points[:, 0].mean(0)).max() < 0.03


def test_strands_made_in_a_pose_follow_the_skin_and_replace_the_old_ones():
    tiny_animal.create(fur="none")
    skin = furry(bpy.data.objects["Body"])
    bpy.context.scene.frame_set(2)
    fur = make_strands(skin)
    before = world_points(fur)
    assert make_strands(skin) == fur and len(bpy.data.hair_curves) == 1
    bpy.context.scene.frame_set(5)
    assert np.abs(world_points(fur) - before).max() > 0.1 and farthest_root(skin, fur) < 1e-4
    heights = before[:, 0, 2]
    on_back = (heights > 0.75) & (np.abs(before[:, 0, 1]) < 0.3)
    lengths = np.linalg.norm(before[:, -1] - before[:, 0], axis=1)
    assert lengths[heights < 0.2].mean() < 0.6 * lengths[on_back].mean()  # legs are short-haired


def test_existing_maps_are_untouched_and_a_full_set_is_reported():
    skin = ball()
    layers = skin.data.uv_layers
    before = read_array(layers[0].uv, "vector", (2,))
    furry(skin)
    assert layers.keys() == ["UVMap", FUR_MAP] and layers.active.name == "UVMap" and layers[0].active_render
    np.testing.assert_array_equal(read_array(layers[0].uv, "vector", (2,)), before)
    skin = ball()
    for _ in range(7):
        skin.data.uv_layers.new()
    with pytest.raises(PetError, match="Delete one"):
        furry(skin)


def test_vertex_groups_and_bald_materials_say_where_fur_grows():
    skin = ball()
    x, y, _ = world_points(skin).T
    for name in ("Coat", "Hooves.001"):
        skin.data.materials.append(bpy.data.materials.new(name))
    for face in skin.data.polygons:
        face.material_index = int(face.center.z < 0)
    fitting.write_group(skin, "Thin", 1.0 * (x > 0.01))
    fitting.write_group(skin, "Short", np.where(y > 0, 1, 0.2))
    points = world_points(make_strands(furry(skin, **UPRIGHT, density_group="Thin", length_group="Short")))
    roots, lengths = points[:, 0], np.linalg.norm(points[:, -1] - points[:, 0], axis=1)
    assert roots[:, 0].min() > -1e-3 and roots[:, 2].min() > -1e-3
    assert lengths[roots[:, 1] < -0.2].mean() / lengths[roots[:, 1] > 0.2].mean() == pytest.approx(
        0.2, abs=0.02
    )
    settings.settings_of(skin).density = 0
    with pytest.raises(PetError, match="No fur grows"):
        make_strands(skin)


@pytest.mark.parametrize("source", ["image", "procedural"])
def test_colour_comes_from_the_material(source):
    skin = ball()
    skin.data.materials.append(bpy.data.materials.new("Coat"))
    tree = versions.shader_tree(skin.data.materials[0])
    if source == "image":
        node = tree.nodes.new("ShaderNodeTexImage")
        node.image = bpy.data.images.new("Halves", 1, 2)
        node.image.pixels = (0, 0, 1, 1, 0.5, 0, 0, 1)
    else:
        node, geometry = tree.nodes.new("ShaderNodeValToRGB"), tree.nodes.new("ShaderNodeNewGeometry")
        split = tree.nodes.new("ShaderNodeSeparateXYZ")
        tree.links.new(geometry.outputs["Position"], split.inputs[0])
        tree.links.new(split.outputs["Z"], node.inputs[0])
        low, high = node.color_ramp.elements
        low.color, high.color, high.position = (0, 0, 1, 1), (0.215, 0, 0, 1), 0.01
    tree.links.new(node.outputs["Color"], tree.nodes["Principled BSDF"].inputs["Base Color"])
    nodes = len(tree.nodes)
    fitting.ensure_colour(furry(skin, **UPRIGHT))
    fur = make_strands(skin)
    heights = world_points(fur)[:, 0, 2]
    np.testing.assert_allclose(colours(fur)[heights > 0.05].mean(0), (0.215, 0, 0), atol=0.02)
    np.testing.assert_allclose(colours(fur)[heights < -0.05].mean(0), (0, 0, 1), atol=0.08)
    assert bool(settings.settings_of(skin).texture) == (source == "procedural")
    assert len(tree.nodes) == nodes and len(bpy.data.materials) == 2 and len(bpy.data.objects) == 2


@pytest.mark.slow
def test_refitting_a_remodelled_mesh_binds_its_strands_again():
    skin = furry(ball())
    fur = make_strands(skin)
    for vertex in skin.data.vertices:
        vertex.co.x *= 3
    fitting.refit_all(skin)
    assert farthest_root(skin, fur) < 1e-4 and np.ptp(world_points(fur)[:, 0, 0]) > 2.8


def test_a_modifier_that_copies_faces_is_reported():
    skin = furry(ball())
    skin.modifiers.new("Array", "ARRAY")
    with pytest.raises(PetError, match="overlaps itself"):
        make_strands(skin)
    assert bpy.data.objects.keys() == [skin.name] and skin.modifiers.keys() == ["Array"]
