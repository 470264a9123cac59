import bpy
import numpy as np
import pytest
import tiny_animal
from material_scenes import Nodes, add_sheet, new_scene, random_image, read, render, set_attribute
from scipy.ndimage import map_coordinates

from neuralpets_addon.materials import skin_material
from neuralpets_addon.materials.atlas import bake_atlas
from neuralpets_addon.scene.appearance import read_appearance
from neuralpets_addon.scene.cycles import load_exr, saved_render, use_exr
from neuralpets_addon.scene.skin import read_skin
from neuralpets_core.errors import PetError
from neuralpets_core.geometry.raster import rasterise
from neuralpets_core.srgb import linear_from_srgb

SIZE = 32
RED = (0.8, 0.1, 0.05, 1)


@pytest.fixture
def n(monkeypatch):
    monkeypatch.setattr(skin_material, "_TEXELS_ALONG_ANIMAL", 300)
    new_scene(SIZE)
    return Nodes()


def bilinear(texture, uv):
    places = (uv * texture.shape[1::-1] - 0.5).T[::-1]
    channels = texture.transpose(2, 0, 1).astype(float)
    return np.stack([map_coordinates(each, places, order=1, mode="grid-wrap") for each in channels], -1)


def drawn(skin, material):
    """(SIZE, SIZE, 4): linear colour and alpha, read from the textures as the record says."""
    fragments = rasterise(skin.vertices[skin.triangles, :2] * SIZE, SIZE, SIZE)
    picture = np.zeros((SIZE * SIZE, 4))
    for index, texture in enumerate(material.textures):
        own = fragments[np.flatnonzero(material.texture_ids[fragments.triangles] == index)]
        picture[own.pixels] = bilinear(texture, own.blend(material.uvs)) / 255
    picture[:, :3] = linear_from_srgb(picture[:, :3])
    return picture.reshape(SIZE, SIZE, 4)


def matching_material(n, colour):
    """The skin's material, once it has been found to show `colour` as Cycles does."""
    n.diffuse(colour)
    skin, appearance = read()
    n.emit(colour)
    theirs = render()
    assert theirs[..., :3].std() > 0.02 and not appearance.warnings
    assert np.quantile(np.abs(drawn(skin, appearance.skin) - theirs).max(axis=2), 0.97) < 0.025
    return appearance.skin


def test_a_constant_material_is_one_texel(n):
    inputs = {"Base Color": RED, "Roughness": 0.3, "Metallic": 0.25, "IOR": 2, "Specular IOR Level": 0.25}
    inputs |= {"Alpha": 0.6, "Emission Color": RED, "Emission Strength": 2}
    add_sheet(n.surface(n("BsdfPrincipled", inputs)))
    appearance = read()[1]
    material = appearance.skin
    assert [texture.tolist() for texture in material.textures] == [[[[231, 89, 63, 153]]]]
    for values, expected in zip(
        (material.roughness, material.metallic, material.specular), (0.3, 0.25, 1 / 18), strict=True
    ):
        np.testing.assert_allclose(values, expected, rtol=1e-4)
    np.testing.assert_allclose(material.emission, [[1.6, 0.2, 0.1]] * 18, rtol=1e-4)
    assert not appearance.warnings and len(appearance.fur.points) == 0


def test_an_image_keeps_its_texels_and_wraps_around(n):
    uvs = add_sheet(n.material).data.uv_layers["UV"].data
    for corner in uvs:
        corner.uv = corner.uv.x * 3 - 1, corner.uv.y * 2
    image = random_image(12, 5)
    (texture,) = matching_material(n, n("TexImage", image=image)).textures
    np.testing.assert_array_equal(texture.ravel(), np.rint(np.array(image.pixels) * 255))


@pytest.mark.parametrize(
    ("scale", "extension"), [(3, "REPEAT"), (1.37, "REPEAT"), (1, "EXTEND"), (1, "CLIP")]
)
def test_a_mapped_image_is_right_beyond_the_unit_square(n, scale, extension):
    for corner in add_sheet(n.material).data.uv_layers["UV"].data:
        corner.uv = corner.uv.x * 1.5 - 0.2, corner.uv.y
    uv = n("Mapping", {"Vector": n.coordinates(), "Scale": (scale, scale, 1)})
    colour = n("TexImage", {"Vector": uv}, image=random_image(), extension=extension)
    matching_material(n, n("MixRGB", {0: 0.3, 1: colour, 2: RED}))


@pytest.mark.parametrize("source", ["noise", "vertex colours", "two maps", "noise on uv"])
@pytest.mark.parametrize("mirrored", [False, True])
def test_other_materials_are_baked(n, source, mirrored):
    sheet = add_sheet(n.material, **({"scale": (-1, 1, 1), "location": (1, 0, 0)} if mirrored else {}))
    set_attribute(sheet.data, "Paint", "BYTE_COLOR", "CORNER")
    set_attribute(sheet.data, "Other", "FLOAT2", "CORNER")
    colour = {
        "noise": lambda: n("TexNoise", output="Color"),
        "noise on uv": lambda: n("TexNoise", {"Vector": n.coordinates()}, "Color"),
        "vertex colours": lambda: n("VertexColor", layer_name="Paint"),
        "two maps": lambda: n("MixRGB", {1: n.coordinates(), 2: n("UVMap", uv_map="Other")}),
    }[source]()
    matching_material(n, colour)


def test_objects_share_a_texture_unless_it_differs_between_them(n):
    for index, colour in enumerate((RED, RED, (0, 1, 0, 1))):
        add_sheet(n.material, f"Sheet {index}", scale=(0.25, 1, 1), location=(index / 4, 0, 0), color=colour)
    colour = n("MixRGB", {1: n("TexImage", image=random_image()), 2: n("ObjectInfo", output="Color")})
    assert len(matching_material(n, colour).textures) == 2


def test_the_atlas_stays_within_its_budget(n, monkeypatch):
    monkeypatch.setattr(skin_material, "_ATLAS_TEXELS", 20_000)
    add_sheet(n.diffuse(n("TexNoise")), cells=20)
    (texture,) = read()[1].skin.textures
    assert 10_000 < texture.size / 4 < 25_000


def test_no_triangle_of_an_atlas_reads_another_ones_texels():
    random = np.random.default_rng(0)
    legs = random.choice([0, 1, 2, 3, 8, 32], 200)
    texture, uvs = bake_atlas(legs, lambda triangles, _: triangles[:, None, None])
    for weights in [*np.eye(3), *(1 - np.eye(3)) / 2, *random.dirichlet([0.3] * 3, 20)]:
        np.testing.assert_allclose(bilinear(texture, weights @ uvs)[:, 0], np.arange(200), atol=0.01)


@pytest.mark.parametrize("through", ["alpha", "mix"])
def test_a_hair_card_keeps_its_alpha_and_the_colour_of_its_clear_parts(n, through):
    image = bpy.data.images.new("Hairs", 4, 1, alpha=True)
    image.pixels = [value for alpha in (0, 1, 0.4, 0) for value in (1, 1, 1, alpha)]
    alpha = n("TexImage", output="Alpha", image=image)
    if through == "alpha":
        shader = n("BsdfPrincipled", {"Base Color": RED, "Alpha": alpha})
    else:
        shader = n("MixShader", {0: alpha, 1: n("BsdfTransparent"), 2: n("BsdfDiffuse", {"Color": RED})})
    add_sheet(n.surface(shader))
    appearance = read()[1]
    assert appearance.skin.textures[0].tolist() == [[[231, 89, 63, alpha] for alpha in (0, 255, 102, 0)]]
    assert not appearance.warnings


def test_a_little_gloss_is_a_highlight_and_gloss_alone_is_metal(n):
    glossy = n("BsdfAnisotropic", {"Color": (1, 1, 1, 1), "Roughness": 0.2})
    add_sheet(n.surface(n("MixShader", {0: 0.1, 1: n("BsdfDiffuse", {"Color": RED}), 2: glossy})))
    skin, appearance = read()
    material = appearance.skin
    np.testing.assert_allclose(drawn(skin, material)[0, 0, :3], np.multiply(RED[:3], 0.9), atol=0.005)
    assert (material.specular[0], material.roughness[0], material.metallic[0]) == pytest.approx(
        (0.1, 0.2, 0), abs=1e-3
    )
    n.surface(glossy)
    assert read()[1].skin.metallic[0] == 1


@pytest.mark.parametrize("kind", ["BsdfGlass", "BsdfPrincipled"])
def test_a_cornea_is_see_through(n, kind):
    clear = {"Base Color": (1, 1, 1, 1), "Transmission Weight": 1}
    add_sheet(n.surface(n(kind, clear if kind == "BsdfPrincipled" else {})))
    appearance = read()[1]
    assert 0 < appearance.skin.textures[0][0, 0, 3] < 40 and "refraction" in appearance.warnings[0]


def test_what_cannot_be_followed_is_grey_and_named(n):
    inputs = {"Base Color": n("Wavelength"), "Normal": n("Bump"), "Coat Weight": 1, "Subsurface Weight": 0.1}
    shader = n("BsdfPrincipled", inputs | {"Roughness": n("LayerWeight", output="Facing")})
    add_sheet(n.surface(n("MixShader", {0: 0, 1: shader, 2: n("BsdfToon")})))
    reported = []
    appearance = read(report=reported.append)[1]
    (warning,) = appearance.warnings
    for part in ('"Coat"', "Wavelength", "bump", "a coat", "subsurface", "Facing of the Layer Weight"):
        assert part in warning
    assert "Toon" not in warning and [each.warning for each in reported if each.warning] == [warning]
    assert appearance.skin.textures[0].tolist() == [[[188, 188, 188, 255]]]


def test_each_slot_has_its_material_and_a_hidden_emitter_is_clear(n):
    sheet = add_sheet(n.diffuse(RED))
    sheet.data.materials.append(None)
    sheet.data.polygons[0].material_index = 1
    skin, appearance = read()
    picture = drawn(skin, appearance.skin)
    np.testing.assert_allclose(picture[[0, -1], [0, -1]], [(0.8, 0.8, 0.8, 1), RED], atol=0.005)
    sheet.modifiers.new("Fur", "PARTICLE_SYSTEM")
    sheet.show_instancer_for_render = False
    assert not drawn(skin, read()[1].skin)[..., 3].any()


def test_normal_ids_follow_the_corner_normals(n):
    """Two loose quads that meet at an angle, as along a UV seam of a glTF mesh."""
    points = [(0, 0, 0), (1, 0, 1), (1, 1, 1), (0, 1, 0), (1, 0, 1), (2, 0, 0), (2, 1, 0), (1, 1, 1)]
    mesh = bpy.data.meshes.new("Roof")
    mesh.from_pydata(points, [], [(0, 1, 2, 3), (4, 5, 6, 7)])
    mesh.shade_smooth()
    tiny_animal.add_object("Roof", mesh, parent=bpy.data.objects["Rig"])
    assert read()[1].skin.normal_ids.max() + 1 == 8
    mesh.normals_split_custom_set_from_vertices([(x - 1, 0.1, 1) for x, _, _ in points])
    assert read()[1].skin.normal_ids.max() + 1 == 6
    sheet = add_sheet()
    assert len(np.unique(read()[1].skin.normal_ids)) == 6 + 9 * 4
    sheet.data.shade_smooth()
    assert len(np.unique(read()[1].skin.normal_ids)) == 6 + 16


def test_a_skin_of_another_mesh_is_refused(n):
    sheet, rig = add_sheet(), bpy.data.objects["Rig"]
    skin = read_skin(rig)
    sheet.modifiers.new("Smooth", "SUBSURF")
    with pytest.raises(PetError, match='"Sheet" changed'):
        read_appearance(rig, skin)


def test_the_session_is_left_as_it_was():
    def state():
        kinds = ("scenes", "objects", "meshes", "node_groups", "images", "cameras", "materials")
        settings = (scene.render.engine, scene.render.resolution_x, rig.data.pose_position, bpy.context.scene)
        return [getattr(bpy.data, kind).keys() for kind in kinds], settings

    rig, scene, n = tiny_animal.create(strands=50), bpy.context.scene, Nodes()
    bpy.data.objects["Fur"].data.materials[0] = n.diffuse(n("TexNoise"))
    before = state()
    assert read()[1].fur.colours.std() > 0.02
    assert state() == before
    use_exr(scene)
    scene.cycles.samples = 1
    picture = render()
    read()
    with saved_render(scene) as path:
        np.testing.assert_array_equal(load_exr(path)[::-1], picture)
