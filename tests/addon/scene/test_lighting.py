"""The scene's light as it is read, against what Cycles renders."""

from pathlib import Path

import bpy
import numpy as np
import pytest
from light_probe import add_lamp, add_world, cycles_irradiance, irradiance, material, patch_rig

from neuralpets_addon.scene.lighting import LightingReader, read_lighting
from neuralpets_core.formats.lighting_arrays import checked_lighting
from neuralpets_core.lighting import MAX_LIGHTS

NORMALS = [(0, 0, 1), (1, 0, 0.2), (-0.5, 1, 0), (-0.4, -1, 0.3)]


@pytest.fixture
def patch():
    return patch_rig()


def assert_as_cycles(rig, tolerance, normals=NORMALS[:1]):
    lighting = checked_lighting(read_lighting(rig))
    expected = np.array([cycles_irradiance(rig, normal) for normal in normals])
    assert expected.max() > 1e-3
    found = [irradiance(lighting, normal) for normal in normals]
    np.testing.assert_allclose(found, expected, atol=tolerance * expected.max())
    return lighting


def warnings_of(rig):
    reports = []
    reader = LightingReader(rig, reports.append)
    reader.read()
    bpy.context.scene.frame_set(2)
    reader.read()
    return [report.warning for report in reports]


@pytest.mark.parametrize(
    ("kind", "settings"),
    [
        ("SUN", {}),
        ("SUN", {"angle": 0.8}),
        ("SUN", {"angle": 0.5, "normalize": False}),
        ("POINT", {"exposure": 1.5}),
        ("POINT", {"use_temperature": True, "temperature": 3000}),
        ("POINT", {"shadow_soft_size": 0.9, "use_soft_falloff": False, "scale": (2, 2, 2)}),
        ("POINT", {"shadow_soft_size": 0.9, "use_soft_falloff": True}),
        ("POINT", {"shadow_soft_size": 0.2, "normalize": False}),
        ("POINT", {"shadow_soft_size": 0, "normalize": False}),
        ("SPOT", {}),
        ("SPOT", {"spot_size": 1.2, "spot_blend": 0.8, "aim": (1, 0, 0)}),
        ("SPOT", {"spot_size": 0.9, "spot_blend": 1, "aim": (0.7, -0.3, 0), "scale": (2, 1.2, 0.8)}),
        ("AREA", {"size": 1}),
        ("AREA", {"size": 0.4, "aim": (2, 0, 0)}),
        ("AREA", {"shape": "ELLIPSE", "size": 0.5, "size_y": 0.3, "scale": (2, 3, 1), "normalize": False}),
        ("AREA", {"shape": "RECTANGLE", "size": 0.5, "size_y": 0.9, "normalize": False}),
        ("AREA", {"shape": "DISK", "size": 1, "spread": 0.05, "aim": (0.2, 0, 0)}),
        ("AREA", {"shape": "DISK", "size": 1, "spread": 1.0, "aim": (0.5, 0, 0)}),
        ("AREA", {"size": 0.1, "spread": 2.4, "aim": (1, 0, 0)}),
    ],
)
def test_lamps_have_cycles_units(patch, kind, settings):
    if bpy.app.version < (4, 5) and {"normalize", "exposure", "temperature"} & set(settings):
        pytest.skip("lamps have this setting from Blender 4.5")
    add_lamp(kind, **settings)
    assert_as_cycles(patch, 0.04 if "spread" in settings else 0.015)


@pytest.mark.parametrize("kelvin", [1900, 4000, 9000])
def test_a_lamp_with_a_blackbody_node(patch, kelvin):
    lamp = add_lamp("POINT", color=(1, 1, 1)).data
    lamp.use_nodes = True
    emission, blackbody = lamp.node_tree.nodes["Emission"], lamp.node_tree.nodes.new("ShaderNodeBlackbody")
    blackbody.inputs[0].default_value, emission.inputs["Strength"].default_value = kelvin, 3
    lamp.node_tree.links.new(blackbody.outputs[0], emission.inputs["Color"])
    assert_as_cycles(patch, 0.02)
    assert not warnings_of(patch)


def test_render_visibility_counts_and_instances_shine(patch):
    add_lamp("POINT", (0, 1, 1)).hide_render = True
    add_lamp("POINT", (1, 0, 1)).hide_viewport = True
    add_lamp("POINT", (-1, 0, 2), use_shadow=False).hide_set(True)
    lamp, collection = add_lamp("POINT", (0, 0, 1)), bpy.data.collections.new("Lamps")
    bpy.context.scene.collection.objects.unlink(lamp)
    collection.objects.link(lamp)
    for x in (-1, 2):
        bpy.ops.object.collection_instance_add(collection="Lamps", location=(x, 0, 0.5))
    lights = assert_as_cycles(patch, 0.015).lights
    assert sorted(light.casts_shadow for light in lights) == [False, True, True, True]


def test_the_weakest_of_many_lamps_go_into_the_sky(patch):
    for index in range(14):
        add_lamp("POINT", (np.cos(index), np.sin(index), 1), energy=20 + index)
    lights = assert_as_cycles(patch, 0.015, NORMALS[:2]).lights
    assert len(lights) == MAX_LIGHTS
    assert min(light.colour[0] for light in lights) == pytest.approx(26 / (4 * np.pi), rel=0.01)


@pytest.mark.parametrize("shape", ["plane", "uv_sphere", "cube"])
def test_small_glowing_meshes_become_lamps(patch, shape):
    getattr(bpy.ops.mesh, f"primitive_{shape}_add")(location=(0.5, 0, 2), rotation=(0.4, 0.2, 0))
    bpy.context.object.scale = (0.2, 0.1, 0.15)
    bpy.context.object.data.materials.append(material("ShaderNodeEmission", Strength=40))
    lighting = assert_as_cycles(patch, 0.07)
    assert len(lighting.lights) == 1
    assert not len(lighting.surroundings.triangles)


def add_hdri(name):
    tree, background = add_world()
    image, mapping = tree.nodes.new("ShaderNodeTexEnvironment"), tree.nodes.new("ShaderNodeMapping")
    folder = Path(bpy.utils.system_resource("DATAFILES", path="studiolights/world"))
    image.image = bpy.data.images.load(str(folder / f"{name}.exr"))
    tree.links.new(tree.nodes.new("ShaderNodeTexCoord").outputs["Generated"], mapping.inputs["Vector"])
    tree.links.new(mapping.outputs[0], image.inputs["Vector"])
    tree.links.new(image.outputs["Color"], background.inputs["Color"])
    background.inputs["Strength"].default_value = 1.5
    return mapping


@pytest.mark.parametrize(("name", "kind"), [("courtyard", "POINT"), ("sunrise", "TEXTURE")])
def test_a_turned_hdri_is_read_without_a_render(patch, name, kind):
    mapping = add_hdri(name)
    mapping.vector_type, mapping.inputs["Rotation"].default_value = kind, (0.2, -0.3, 1.1)
    reader = LightingReader(patch, panorama=lambda *_: pytest.fail("it rendered a panorama"))
    before = reader.read()
    assert 1 <= len(before.lights) <= 4
    assert_as_cycles(patch, 0.04, NORMALS)
    mapping.inputs["Rotation"].default_value[2] += 0.01
    for old, new in zip(before.lights, reader.read().lights, strict=True):
        assert np.array_equal(old.colour, new.colour)
        assert 0 < np.linalg.norm(old.axis - new.axis) < 0.011


def test_a_sky_texture_keeps_its_sun_and_ignores_what_only_the_camera_sees(patch):
    tree, background = add_world()
    sky, mix, path = map(tree.nodes.new, ("ShaderNodeTexSky", "ShaderNodeMixShader", "ShaderNodeLightPath"))
    sky.sun_elevation, sky.sun_rotation = 0.6, 1.0
    tree.links.new(sky.outputs[0], background.inputs["Color"])
    tree.links.new(path.outputs["Is Camera Ray"], mix.inputs[0])
    tree.links.new(background.outputs[0], mix.inputs[1])
    tree.links.new(mix.outputs[0], tree.get_output_node("CYCLES").inputs["Surface"])
    blocks = {name: len(getattr(bpy.data, name)) for name in ("scenes", "objects", "worlds", "materials")}
    (sun,) = assert_as_cycles(patch, 0.03, NORMALS[:2]).lights
    assert sun.radius < 0.03
    assert blocks == {name: len(getattr(bpy.data, name)) for name in blocks}


def test_a_scene_without_light_gets_the_studio(patch):
    assert read_lighting(patch).sky.min() == 0.5
    assert warnings_of(patch) == ["The scene has no light, so the animal is lit by a neutral studio."]
    add_world()[1].inputs["Color"].default_value = (0.2, 0.3, 0.4, 1)
    assert not assert_as_cycles(patch, 0.01).lights


def test_surroundings_hold_what_casts_shadows(patch):
    add_lamp("SUN")
    paints = [
        material("ShaderNodeBsdfDiffuse", Color=(0.1, 0.5, 0.2, 1)),
        material("ShaderNodeBsdfGlass"),
        material("ShaderNodeBsdfPrincipled", Alpha=0.1),
        material("ShaderNodeEmission", Color=(1, 1, 1, 1), Strength=0.5),
    ]
    for height, paint in enumerate(paints, 1):
        bpy.ops.mesh.primitive_plane_add(location=(0, 0, height))
        bpy.context.object.data.materials.append(paint)
        bpy.context.object.visible_camera = False
        bpy.context.object.hide_set(True)
    bpy.ops.mesh.primitive_cube_add(location=(0, 0, 9))
    bpy.context.object.hide_render = True
    surroundings = read_lighting(patch).surroundings
    assert surroundings.triangles[:, 0, 2].tolist() == [1, 1, 4, 4]
    np.testing.assert_allclose(surroundings.albedo[::2], [(0.1, 0.5, 0.2), (0, 0, 0)], atol=1e-6)
    np.testing.assert_allclose(surroundings.emission[::2, 0], [0, 0.5], atol=1e-6)
    bpy.ops.object.text_add(location=(0, 0, -3))
    assert (read_lighting(patch).surroundings.triangles[:, 0, 2] == -3).sum() > 20


def test_a_dense_mesh_is_simplified(patch):
    bpy.ops.mesh.primitive_grid_add(x_subdivisions=250, y_subdivisions=250, size=10, location=(0, 0, -1))
    triangles = read_lighting(patch).surroundings.triangles
    area = np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0])[:, 2].sum() / 2
    assert len(triangles) <= 30_000
    assert area == pytest.approx(100, rel=0.03)


def test_only_what_changes_is_new(patch):
    scene, lamp = bpy.context.scene, add_lamp("POINT", use_soft_falloff=False)
    background = add_world()[1]
    bpy.ops.mesh.primitive_plane_add(location=(0, 0, -1))
    ground, paint = bpy.context.object, material("ShaderNodeBsdfDiffuse")
    ground.data.materials.append(paint)
    colour = paint.node_tree.nodes["Diffuse BSDF"].inputs["Color"]
    reader = LightingReader(patch)
    first = reader.read()
    patch.location.x = 0.1
    scene.frame_set(2)
    assert reader.read() is first
    lamp.location.z = 3
    assert reader.read().lights[0].position[2] == 3
    assert reader.read().surroundings is first.surroundings
    ground.data.vertices[0].co.z = -1
    assert reader.read().surroundings.triangles.min() == -2
    colour.default_value = (0.25, 0, 0, 1)
    assert reader.read().surroundings.albedo.max() == 0.25

    wave = ground.modifiers.new("Displace", "DISPLACE")
    animated = [(colour, "default_value", (0.5, 0, 0, 1)), (lamp.data, "energy", 4 * np.pi)]
    animated += [(background.inputs["Color"], "default_value", (2, 2, 2, 1)), (wave, "strength", 20)]
    for owner, name, value in animated:
        owner.keyframe_insert(name, frame=2)
        setattr(owner, name, value)
        owner.keyframe_insert(name, frame=5)
    scene.frame_set(2)
    assert reader.read().sky.max() < 1
    scene.frame_set(5)
    later = reader.read()
    assert (later.sky.max(), later.surroundings.albedo.max()) == (2, 0.5)
    assert later.lights[0].colour[0] == pytest.approx(1)
    assert later.surroundings.triangles.max() > 5
    bpy.data.objects.remove(ground)
    assert not len(reader.read().surroundings.triangles)


def test_what_cannot_be_followed_is_named_once(patch):
    lamp = add_lamp("SPOT")
    lamp.data.use_nodes = True
    tree = lamp.data.node_tree
    tree.links.new(tree.nodes.new("ShaderNodeTexIES").outputs[0], tree.nodes["Emission"].inputs["Strength"])
    add_lamp("SUN").light_linking.receiver_collection = bpy.data.collections.new("Lit")
    add_lamp("AREA").data.cycles.is_portal = True
    bpy.ops.mesh.primitive_cube_add()
    fog = material("ShaderNodeVolumeScatter")
    output = fog.node_tree.get_output_node("CYCLES")
    fog.node_tree.links.new(output.inputs["Surface"].links[0].from_socket, output.inputs["Volume"])
    fog.node_tree.links.remove(output.inputs["Surface"].links[0])
    bpy.context.object.data.materials.append(fog)
    warnings = warnings_of(patch)
    assert len(warnings) == 4
    for name, cause in [("Spot", "IES"), ("Sun", "linking"), ("Area", "portal"), ("Paint", "volume")]:
        assert any(name in warning and cause in warning for warning in warnings)
    assert not len(read_lighting(patch).surroundings.triangles)


def test_the_nearest_instances_fill_the_budget(patch):
    add_lamp("SUN")
    bpy.ops.mesh.primitive_grid_add(x_subdivisions=100, y_subdivisions=100)
    tile, collection = bpy.context.object, bpy.data.collections.new("Tile")
    bpy.context.scene.collection.objects.unlink(tile)
    collection.objects.link(tile)
    for height in (7, 1, 6, 2, 5, 3, 4):
        bpy.ops.object.collection_instance_add(collection="Tile", location=(0, 0, height))
    assert np.unique(read_lighting(patch).surroundings.triangles[..., 2]).tolist() == [1, 2, 3, 4, 5]
    (warning,) = warnings_of(patch)
    assert "100,000 triangles" in warning


def test_a_background_scene_and_the_film_exposure_count(patch):
    scene, lamp = bpy.context.scene, add_lamp("POINT")
    scene.collection.objects.unlink(lamp)
    scene.background_set = bpy.data.scenes.new("Set")
    scene.background_set.collection.objects.link(lamp)
    scene.cycles.film_exposure = 2.5
    assert_as_cycles(patch, 0.015)
