import bpy
import numpy as np
import pytest
import tiny_animal
from material_scenes import Nodes, add_curves, add_sheet, new_scene, random_image, read, render, set_attribute
from scipy.spatial import KDTree

from neuralpets_addon.scene.strands import read_strands
from neuralpets_addon.versions import shader_tree
from neuralpets_core.geometry.curves import resample

SIZE = 128


@pytest.fixture
def n():
    new_scene(SIZE)
    bpy.context.scene.cycles_curves.subdivisions = 4
    return Nodes()


def rows_of_strands(count=8):
    """Strands along x, side by side, with 2 to 5 unevenly spaced keys."""
    random = np.random.default_rng(1)
    spacings = [np.linspace(0, 1, 2 + row % 4) ** 1.3 * random.uniform(0.6, 0.9) for row in range(count)]
    return [np.c_[0.05 + x, 0 * x + (row + 0.5) / count, 0 * x] for row, x in enumerate(spacings)]


def assert_colours_match(n, colour, quantile=1):
    n.diffuse(colour)
    appearance = read()[1]
    fur = appearance.fur
    n.emit(colour)
    x, y = ((fur.points[:, ::2, :2] + fur.points[:, 1::2, :2]) / 2 * SIZE).astype(int).clip(0, SIZE - 1).T
    theirs = render()[y.T, x.T, :3]
    assert theirs.std() > 0.005 and fur.opaque.all() and not appearance.warnings
    assert np.quantile(np.abs(fur.colours - theirs).max(axis=2), quantile) < 0.025
    return fur


SOURCES = {
    **{name: lambda n, name=name: n("HairInfo", output=name) for name in ("Intercept", "Random", "Length")},
    "Thickness": lambda n: n("Math", {0: n("HairInfo", output="Thickness"), 1: 10}, operation="MULTIPLY"),
    "Object": lambda n: n.coordinates("Object"),
    "Generated": lambda n: n.coordinates("Generated"),
    "image": lambda n: n("TexImage", image=random_image()),
    "named UV": lambda n: n("UVMap", uv_map="UV"),
    "Paint": lambda n: n("Attribute", attribute_name="Paint"),
}


@pytest.mark.parametrize("source", [*(name for name in SOURCES if name != "named UV"), "points"])
def test_hair_curves_have_the_colours_that_cycles_gives_them(n, source):
    sheet = add_sheet(location=(0, 0, -1))
    curves = add_curves(rows_of_strands(), np.linspace(0.03, 0.015, 28), n.material, sheet).data
    set_attribute(curves, "surface_uv_coordinate", "FLOAT2", "CURVE")
    if source == "points":  # smooth, since a segment's middle is not quite the middle of its parameter
        set_attribute(
            curves, "Paint", "FLOAT_COLOR", "POINT", np.sin(np.outer(range(28), (3, 4, 5, 6)) / 20) ** 2
        )
    else:
        set_attribute(curves, "Paint", "FLOAT_COLOR", "CURVE")
    curves.materials.append(Nodes().emit((1, 0, 1, 1)))
    curves.attributes.new("material_index", "INT", "CURVE").data[0].value = 1
    assert_colours_match(n, SOURCES.get(source, SOURCES["Paint"])(n))


@pytest.mark.parametrize("source", SOURCES)
def test_particle_hair_has_the_colours_that_cycles_gives_it(n, source):
    sheet = add_sheet(scale=(0.7, 1, 1))
    sheet.data.materials.append(None)
    sheet.data.materials.append(n.material)
    set_attribute(sheet.data, "Paint", "BYTE_COLOR", "CORNER")
    for index, children in enumerate(("INTERPOLATED", "NONE")):
        system = sheet.modifiers.new("Fur", "PARTICLE_SYSTEM").particle_system
        settings, system.seed = system.settings, index
        settings.type, settings.count, settings.material, settings.use_advanced_hair = "HAIR", 4, 2, True
        settings.normal_factor, settings.object_align_factor = 0.01, (0.07 - 0.01 * index, 0, 0)
        settings.radius_scale, settings.tip_radius, settings.use_close_tip = 0.03, 0.6, False
        settings.child_type, settings.child_percent, settings.rendered_child_count = children, 1, 2
    fur = assert_colours_match(n, SOURCES[source](n), quantile=0.8)  # some strands hide others
    assert len(fur.points) == 4 * 2 + 4


def test_instances_are_placed_and_shaded_each_for_itself(n):
    add_sheet(location=(0, 0, -1))
    tuft = add_curves(rows_of_strands(2), 0.08, n.material, name="Tuft")
    tuft.hide_render = True
    fur = add_curves(rows_of_strands(1), 0.08)
    tree = tiny_animal.geometry_nodes("Instances", "GeometryNodeInstanceOnPoints")
    node, line = tree.nodes["Instances"], tree.nodes.new("GeometryNodeMeshLine")
    line.inputs["Count"].default_value, line.inputs["Offset"].default_value = 3, (0.3, 0.3, 0)
    node.inputs["Scale"].default_value, node.inputs["Rotation"].default_value = [0.3] * 3, (0, 0, -0.1)
    source = tree.nodes.new("GeometryNodeObjectInfo")
    source.inputs["Object"].default_value, source.inputs["As Instance"].default_value = tuft, True
    tree.links.new(source.outputs["Geometry"], node.inputs["Instance"])
    tree.links.new(line.outputs[0], node.inputs["Points"])
    fur.modifiers.new("Instances", "NODES").node_group = tree
    colour = n(
        "CombineColor",
        {0: n("ObjectInfo", output="Random"), 1: SOURCES["Random"](n), 2: n("HairInfo", output="Thickness")},
    )
    fur = assert_colours_match(n, colour)
    assert fur.strand_ids.tolist() == list(range(6))
    np.testing.assert_allclose(fur.radii, 0.024, rtol=1e-4)


@pytest.mark.parametrize(
    ("parametrization", "model", "inputs"),
    [
        ("COLOR", "CHIANG", {"Color": (0.4, 0.1, 0.01, 1), "Radial Roughness": 0.7}),
        ("COLOR", "HUANG", {"Color": (0.4, 0.1, 0.01, 1), "Roughness": 0.8}),
        ("ABSORPTION", "CHIANG", {"Absorption Coefficient": (0.1, 0.5, 2)}),
        ("MELANIN", "CHIANG", {"Melanin Redness": 0.3, "Tint": (0.9, 0.2, 0.5, 1), "Random Color": 0.6}),
    ],
)
def test_cycles_draws_the_same_hair_from_our_absorption_and_roughness(n, parametrization, model, inputs):
    scene = bpy.context.scene
    scene.render.resolution_x = scene.render.resolution_y = 32
    scene.world, scene.cycles.samples = bpy.data.worlds.new("Sky"), 4
    shader_tree(scene.world).nodes["Background"].inputs["Color"].default_value = (1, 1, 1, 1)
    tiny_animal.add_object("Sun", bpy.data.lights.new("Sun", "SUN"), rotation_euler=(0.4, 0.3, 0))
    add_sheet(location=(5, 0, 0))
    inputs = inputs | {"Random Roughness": 0.2}
    shader = n("BsdfHairPrincipled", inputs, model=model, parametrization=parametrization)
    curves = add_curves(rows_of_strands(), 0.04, n.surface(shader)).data
    theirs, appearance = render(), read()[1]
    fur = appearance.fur
    assert not fur.opaque.any() and bool(appearance.warnings) == (model == "HUANG")
    set_attribute(curves, "absorption", "FLOAT_VECTOR", "CURVE", -np.log(fur.colours[:, 0]) / 2)
    ours = {"Absorption Coefficient": n("Attribute", attribute_name="absorption")}
    for name, values in zip(
        ("Roughness", "Radial Roughness")[: 1 + (model == "CHIANG")], fur.roughness.T, strict=False
    ):
        set_attribute(curves, name, "FLOAT", "CURVE", values)
        ours[name] = n("Attribute", attribute_name=name)
    n.surface(n("BsdfHairPrincipled", ours, model=model, parametrization="ABSORPTION"))
    assert theirs[..., :3].mean() > 0.05 and np.abs(render() - theirs).mean() < 5e-4


def test_transparent_tips_are_thinner(n):
    add_sheet()
    shaders = {1: n("BsdfHairPrincipled"), 2: n("BsdfTransparent")}
    add_curves(rows_of_strands(), 0.01, n.surface(n("MixShader", {0: SOURCES["Intercept"](n), **shaders})))
    fur = read()[1].fur
    along = (fur.points[..., 0] - 0.05) / (fur.points[:, -1:, 0] - 0.05)
    np.testing.assert_allclose(fur.radii, 0.01 * (1 - along), atol=0.0011)
    assert not fur.opaque.any() and np.ptp(fur.colours, axis=(0, 1)).max() < 1e-4


def test_a_mix_of_hair_and_diffuse_keeps_both_in_their_shares(n):
    add_sheet()
    hair = n(
        "BsdfHairPrincipled",
        {"Absorption Coefficient": (0.1, 0.5, 1), "Roughness": 0.2},
        parametrization="ABSORPTION",
    )
    shaders = {1: hair, 2: n("BsdfDiffuse", {"Color": (0.6, 0.3, 0.1, 1)})}
    add_curves(rows_of_strands(), 0.01, n.surface(n("MixShader", {0: 0.4, **shaders})))
    appearance = read()[1]
    expected = 0.6 * np.exp(-2 * np.array([0.1, 0.5, 1])) + 0.4 * np.array([0.6, 0.3, 0.1])
    assert np.abs(appearance.fur.colours - expected).max() < 2e-3 and not appearance.warnings
    np.testing.assert_allclose(appearance.fur.opaque, 0.4, atol=1e-5)
    np.testing.assert_allclose(appearance.fur.roughness[:, 0], 0.2, atol=1e-5)


def helix(turns, keys):
    angle = np.linspace(0, 2 * np.pi * turns, keys)
    return np.c_[0.5 + 0.02 * np.cos(angle), 0.5 + 0.02 * np.sin(angle), np.linspace(0, 0.2, keys)]


def test_a_strand_gets_as_many_curves_as_it_needs(n):
    add_sheet()
    strands = [helix(0, 30), helix(1, 13), helix(0.2, 4), helix(3, 40)]
    add_curves([*strands, helix(0, 1), np.zeros((3, 3)), helix(1, 4) * np.nan], 0.001)
    appearance = read()[1]
    fur = appearance.fur
    assert np.bincount(fur.strand_ids).tolist() == [1, 2, 1, 5] and not appearance.warnings
    for index, keys in enumerate(strands):
        curves = fur.points[fur.strand_ids == index]
        np.testing.assert_array_equal(curves[1:, 0], curves[:-1, -1])
        polyline = np.linspace(curves[:, :-1], curves[:, 1:], 300).reshape(-1, 3)
        spline = resample(keys, np.array([0]), np.array([len(keys)]), 200)[0]
        assert KDTree(polyline).query(spline)[0].max() < 0.00105


def test_curls_beyond_the_most_curves_are_named(n):
    add_sheet()
    add_curves([helix(12, 100)], 0.0005)
    appearance = read()[1]
    assert len(appearance.fur.points) == 6 and '"Fur" have more curls' in appearance.warnings[0]


@pytest.mark.parametrize("scale", [1e-3, 1])
def test_roots_bind_to_their_own_surface_or_else_to_the_nearest(n, scale):
    own = add_sheet(name="Own", scale=(-1, 1, 1), location=(1, 0, -0.1))
    add_sheet(name="Near", location=(0, 0, 0.01))
    add_curves(rows_of_strands(), 0.01, surface=own, name="A")
    add_curves(rows_of_strands(), 0.01, name="B")
    bpy.data.objects["Rig"].scale = [scale] * 3
    skin, appearance = read()
    fur = appearance.fur
    bound = np.einsum("nk,nkc->nc", fur.root_weights, skin.vertices[skin.triangles[fur.root_triangles]])
    offsets = (bound - fur.points[:, 0]) / scale
    np.testing.assert_allclose(offsets, [(0, 0, -0.1)] * 8 + [(0, 0, 0.01)] * 8, atol=1e-5)


@pytest.mark.parametrize("kind", ["curves", "particles"])
def test_an_unkeyed_pose_stays_and_the_fur_is_where_the_skin_is(kind):
    rig = tiny_animal.create(fur=kind, strands=30)
    rig.keyframe_insert("location")
    before, leg = read()[1].fur.points, rig.pose.bones["Front.L"]
    rig.location.x, leg.rotation_euler.x = 2, 0.125
    np.testing.assert_allclose(read()[1].fur.points, before + np.array([2, 0, 0]), atol=1e-4)
    assert (rig.location.x, leg.rotation_euler.x) == (2, 0.125)


@pytest.mark.parametrize("kind", ["curves", "particles"])
def test_fur_is_at_rest_and_a_subset_covers_as_much(kind):
    rig = tiny_animal.create(fur=kind, strands=600)
    whole, subset = read()[1], read(max_curves=150)[1]
    ends = whole.fur.points[:, [0, -1]]
    np.testing.assert_allclose(ends, read_strands(rig).points[:, [0, -1]], atol=1e-5)
    assert 140 < len(subset.fur.points) <= 150 and "of the 600 strands" in subset.warnings[0]
    assert subset.fur.radii.sum() == pytest.approx(whole.fur.radii.sum(), rel=0.02) and not whole.warnings
