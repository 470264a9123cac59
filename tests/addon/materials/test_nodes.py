"""Each node's values, against what Cycles renders for them."""

import bpy
import numpy as np
import pytest
from material_scenes import Nodes, new_scene, random_image, render, set_attribute
from tiny_animal import add_object

from neuralpets_addon.materials.evaluation import evaluating, material_resources
from neuralpets_addon.materials.mesh_points import MeshPart, MeshPoints
from neuralpets_addon.materials.mixing import surface_finish

SIZE = 16
TINT = (0.9, 0.3, 0.1, 1)


def colours(n):
    return n("TexNoise", {"Vector": n.coordinates(), "Scale": 3}, "Color")


def wide_uv(n):
    return n("Mapping", {"Vector": n.coordinates(), "Scale": (7, 6, 1), "Location": (-1.13, -0.71, 0)})


def image(n, output="Color", picture=None, **settings):
    return n("TexImage", {"Vector": wide_uv(n)}, output, image=picture or random_image(), **settings)


def image_with_alpha(n, mode, use_alpha, **options):
    picture = random_image(alpha=True, **options)
    picture.alpha_mode = mode
    colour = image(n, picture=picture, interpolation="Closest")
    return n("MixRGB", {0: colour.node.outputs["Alpha"], 1: TINT, 2: colour}) if use_alpha else colour


def projected(n, projection, blend=0):
    vector = {"Vector": n.coordinates("Generated")}
    return n("TexImage", vector, image=random_image(), projection=projection, projection_blend=blend)


def ramp(n):
    colour = n("ValToRGB", {0: colours(n)})
    colour.node.color_ramp.interpolation = "EASE"
    colour.node.color_ramp.elements[0].position = 0.3
    colour.node.color_ramp.elements.new(0.5).color = TINT
    return colour


def curves(n):
    colour = n("RGBCurve", {0: 0.8, "Color": colours(n)})
    colour.node.mapping.curves[0].points.new(0.4, 0.7)
    colour.node.mapping.curves[3].points.new(0.6, 0.4).handle_type = "VECTOR"
    colour.node.mapping.update()
    return colour


def own_mapping(n):
    colour = n("TexNoise", output="Color")
    mapping = colour.node.texture_mapping
    mapping.scale, mapping.rotation, mapping.translation = (2, 1, 3), (0.1, 0.2, 0.3), (1, 2, 3)
    mapping.mapping_x = "Y"
    return colour


def groups(n):
    """One group used twice, inside another use of itself, with a colour that passes through a float."""
    tree = bpy.data.node_groups.new("Group", "ShaderNodeTree")
    for name, side, kind in (("A", "INPUT", "Float"), ("B", "INPUT", "Color"), ("C", "OUTPUT", "Color")):
        tree.interface.new_socket(name, in_out=side, socket_type=f"NodeSocket{kind}")
    inputs = tree.nodes.new("NodeGroupInput").outputs
    product = Nodes(tree)("MixRGB", {0: 1, 1: inputs[0], 2: inputs[1]}, blend_type="MULTIPLY")
    tree.links.new(product, tree.nodes.new("NodeGroupOutput").inputs[0])
    return n("Group", {0: colours(n), 1: n("Group", {0: 0.7, 1: TINT}, node_tree=tree)}, node_tree=tree)


def muted(n):
    reroute = n.tree.nodes.new("NodeReroute")
    n.tree.links.new(n("Invert", {"Color": colours(n)}, mute=True), reroute.inputs[0])
    mixed = n("MixRGB", {0: colours(n), 1: reroute.outputs[0], 2: TINT})
    mixed.node.inputs[0].links[0].is_muted = True
    return mixed


def channels(n, mode):
    parts = n("SeparateColor", {0: colours(n)}, mode=mode).node.outputs
    return n("CombineColor", {0: parts[2], 1: parts[0], 2: parts[1]}, mode=mode)


def mapped(n, kind):
    inputs = {"Vector": n.coordinates("Object"), "Rotation": (0.3, 0.5, 0.9), "Scale": (0.5, 2, 0.7)}
    inputs |= {"Location": (0.1, 0.2, 0.3)} if kind in ("POINT", "TEXTURE") else {}
    return n("VectorMath", {0: n("Mapping", inputs, vector_type=kind)}, operation="ABSOLUTE")


CASES = {
    **{kind: lambda n, kind=kind: n.coordinates(kind) for kind in ("UV", "Object", "Generated")},
    "Normal": lambda n: n("VectorMath", {0: n.coordinates("Normal"), 1: (1, 1, 1)}),
    "other object": lambda n: n("TexCoord", output="Object", object=add_object("E", location=(-1, 0, -2))),
    **{
        kind: lambda n, kind=kind: n(f"Tex{kind}")
        for kind in ("Noise", "Voronoi", "Wave", "Checker", "Gradient", "Magic", "Brick")
    },
    **{f"mapping {k}": lambda n, k=k: mapped(n, k) for k in ("POINT", "TEXTURE", "VECTOR", "NORMAL")},
    **{f"channels {mode}": lambda n, mode=mode: channels(n, mode) for mode in ("RGB", "HSV", "HSL")},
    **{f"image {e}": lambda n, e=e: image(n, extension=e) for e in ("REPEAT", "EXTEND", "CLIP", "MIRROR")},
    **{f"image {i}": lambda n, i=i: image(n, interpolation=i) for i in ("Closest", "Cubic")},
    **{f"image {p}": lambda n, p=p: projected(n, p) for p in ("BOX", "SPHERE", "TUBE")},
    "image blended box": lambda n: projected(n, "BOX", 0.7),
    "image data": lambda n: image(n, picture=random_image(is_data=True)),
    "image float": lambda n: image(n, picture=random_image(float_buffer=True)),
    **{
        f"alpha {mode} {used}": lambda n, mode=mode, used=used: image_with_alpha(n, mode, used)
        for mode in ("STRAIGHT", "CHANNEL_PACKED", "NONE")
        for used in (False, True)
    },
    "alpha float": lambda n: image_with_alpha(n, "PREMUL", True, float_buffer=True),
    **{
        f"attribute {name}": lambda n, name=name: n("Attribute", attribute_name=name)
        for name in ("POINT", "CORNER", "FACE")
    },
    "attribute factor": lambda n: n("Attribute", output=2, attribute_name="POINT"),
    "custom property": lambda n: n("Attribute", attribute_name="tint", attribute_type="OBJECT"),
    "colour attribute": lambda n: n("VertexColor", layer_name="CORNER"),
    "object random": lambda n: n("ObjectInfo", output="Random"),
    "math": lambda n: n("Math", {0: colours(n), 1: 2.5}, operation="POWER"),
    "vector to float": lambda n: n("Math", {0: n.coordinates(), 1: 0.1}),
    "map range": lambda n: n("MapRange", {0: colours(n), 1: 0.3, 2: 0.7}, interpolation_type="SMOOTHSTEP"),
    "clamp": lambda n: n("Clamp", {0: colours(n), 1: 0.45, 2: 0.55}),
    "mix": lambda n: n(
        "Mix",
        {"A_Color": colours(n), "B_Color": TINT},
        "Result_Color",
        data_type="RGBA",
        blend_type="OVERLAY",
    ),
    "hue": lambda n: n("HueSaturation", {0: 0.8, 1: 1.6, 2: 0.7, 3: 0.9, 4: colours(n)}),
    "gamma": lambda n: n("Gamma", {0: colours(n), 1: 2.2}),
    "contrast": lambda n: n("BrightContrast", {0: colours(n), 1: 0.1, 2: 0.8}),
    "invert": lambda n: n("Invert", {0: 0.8, 1: colours(n)}),
    "luminance": lambda n: n("RGBToBW", {0: colours(n)}),
    **{case.__name__: case for case in (ramp, curves, own_mapping, groups, muted)},
}


def compare(build):
    """Our values and Cycles' on a tilted triangle that fills the picture, and what was warned of."""
    new_scene(SIZE)
    corners = np.array([(-0.1, -0.2, 0.1), (2.6, -0.1, 1.9), (-0.2, 2.5, 0.1)])
    mesh = bpy.data.meshes.new("Triangle")
    mesh.from_pydata(corners.tolist(), [], [(0, 1, 2)])
    mesh.uv_layers.new().data.foreach_set("uv", [0, 0, 1, 0, 0, 1])
    for domain, kind in (("POINT", "FLOAT_COLOR"), ("CORNER", "BYTE_COLOR"), ("FACE", "FLOAT")):
        set_attribute(mesh, domain, kind, domain)
    obj = add_object("Träger", mesh, location=(-0.1, 0, 0.2), scale=(1.2, 1, 1))
    obj["tint"] = [0.2, 0.4, 0.6]
    nodes = Nodes()
    mesh.materials.append(nodes.emit(build(nodes)))
    theirs = render()[..., :3].reshape(-1, 3)
    y, x = (np.indices((SIZE, SIZE)).reshape(2, -1) + 0.5) / SIZE
    weights = np.c_[(x + 0.1) / 1.2, y, np.ones_like(x)] @ np.linalg.inv(np.c_[corners[:, :2], np.ones(3)])
    evaluated = obj.evaluated_get(bpy.context.evaluated_depsgraph_get())
    points = MeshPoints(MeshPart(evaluated, evaluated.data), np.array([0]), weights)
    with material_resources() as resources, evaluating(nodes.material, points, resources) as evaluation:
        ours = np.broadcast_to(surface_finish(evaluation).emission, (1, SIZE * SIZE, 3))[0]
    return ours, theirs, resources.unsupported


def assert_matches(build):
    ours, theirs, unsupported = compare(build)
    assert theirs.max() > 0.01 and not unsupported
    # A few pixels lie on an edge of the texture.
    assert np.quantile(np.abs(ours - theirs).max(axis=1), 0.95) < 0.012


@pytest.mark.parametrize("case", CASES)
def test_a_node_gives_what_cycles_gives(case):
    assert_matches(CASES[case])


@pytest.mark.parametrize("packed", [False, True])
def test_udim_tiles_are_read(tmp_path, packed):
    def tiled(n):
        for tile, width in ((1001, 4), (1002, 8), (1011, 2), (1012, 6)):
            picture = random_image(width)
            picture.save(filepath=str(tmp_path / f"skin.{tile}.png"))
        picture = bpy.data.images.load(str(tmp_path / "skin.1001.png"))
        picture.source = "TILED"
        assert len(picture.tiles) == 4
        if packed:
            picture.pack()
            for path in tmp_path.glob("*.png"):
                path.unlink()
        uv = n("Mapping", {"Vector": n.coordinates(), "Scale": (4, 4, 1)})
        return n("TexImage", {"Vector": uv}, image=picture, extension="EXTEND")

    assert_matches(tiled)


def test_a_missing_image_is_grey_and_named():
    def missing(n):
        picture = bpy.data.images.new("Lost", 1, 1)
        picture.source, picture.filepath = "FILE", "//lost.png"
        return image(n, picture=picture)

    ours, _, unsupported = compare(missing)
    assert (ours == 0.5).all() and unsupported == {"Coat": {'the missing image "Lost"'}}
