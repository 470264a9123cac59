"""Small scenes for comparing materials with Cycles, seen from above over x and y from 0 to 1."""

import bpy
import numpy as np
from tiny_animal import add_object

from neuralpets_addon.scene.appearance import read_appearance
from neuralpets_addon.scene.cycles import load_exr, saved_render, use_exr
from neuralpets_addon.scene.skin import read_skin
from neuralpets_addon.versions import shader_tree
from neuralpets_core.formats.appearance_arrays import appearance_arrays, appearance_from


def new_scene(size=32):
    """An empty scene with the armature "Rig". Cycles takes one sample at the centre of each pixel."""
    bpy.ops.wm.read_factory_settings(use_empty=True)
    scene = bpy.context.scene
    scene.camera = add_object("Camera", bpy.data.cameras.new("Camera"), location=(0.5, 0.5, 5))
    scene.camera.data.type, scene.camera.data.ortho_scale = "ORTHO", 1
    scene.render.engine, scene.render.film_transparent = "CYCLES", True
    scene.render.resolution_x = scene.render.resolution_y = size
    scene.cycles.samples, scene.cycles.use_denoising, scene.cycles.filter_width = 1, False, 0.01
    scene.render.threads_mode, scene.render.threads = "FIXED", 1
    use_exr(scene)
    add_object("Rig", bpy.data.armatures.new("Rig"))


def add_sheet(material=None, name="Sheet", cells=3, **properties):
    """A grid over the unit square, with its x and y as the UV map "UV"."""
    y, x = np.indices((cells + 1, cells + 1)).reshape(2, -1) / cells
    corner = np.arange((cells + 1) ** 2).reshape(cells + 1, -1)[:-1, :-1].reshape(-1, 1)
    faces, points = corner + np.array([0, 1, cells + 2, cells + 1]), np.column_stack([x, y, 0 * x])
    mesh = bpy.data.meshes.new(name)
    mesh.from_pydata(points.tolist(), [], faces.tolist())
    mesh.uv_layers.new(name="UV").data.foreach_set("uv", points[faces, :2].ravel())
    if material:
        mesh.materials.append(material)
    return add_object(name, mesh, parent=bpy.data.objects["Rig"], **properties)


def add_curves(strands, radius, material=None, surface=None, name="Fur"):
    """Hair Curves through each of the `strands` (K, 3)."""
    curves = bpy.data.hair_curves.new(name)
    curves.add_curves([len(strand) for strand in strands])
    curves.points.foreach_set("position", np.concatenate(strands).ravel())
    set_attribute(curves, "radius", "FLOAT", "POINT", np.resize(radius, len(curves.points)))
    curves.surface = surface
    curves.materials.append(material)
    return add_object(name, curves, parent=bpy.data.objects["Rig"])


def set_attribute(geometry, name, kind, domain, values=None):
    """Without `values`, they are random."""
    data = geometry.attributes.new(name, kind, domain).data
    field, width = {"FLOAT": ("value", 1), "FLOAT2": ("vector", 2), "FLOAT_VECTOR": ("vector", 3)}.get(
        kind, ("color", 4)
    )
    values = np.random.default_rng(0).random(len(data) * width) if values is None else values
    data.foreach_set(field, np.ravel(values).astype(np.float32))


def random_image(width=8, height=4, alpha=False, **options):
    image = bpy.data.images.new("Image", width, height, alpha=alpha, **options)
    pixels = np.random.default_rng(0).uniform(0.1, 1, (height, width, 4))
    pixels[..., 3] = pixels[..., 3] if alpha else 1
    image.pixels = pixels.ravel()
    image.pack()
    return image


class Nodes:
    """Builds a node tree, by default that of a new material."""

    def __init__(self, tree=None):
        self.material = None if tree else bpy.data.materials.new("Coat")
        self.tree = tree or shader_tree(self.material)

    def __call__(self, kind, inputs=None, output=0, **settings):
        """Add a node, and return one of its outputs. `inputs` maps identifiers or positions to values."""
        node = self.tree.nodes.new(f"ShaderNode{kind}")
        for name, value in settings.items():
            setattr(node, name, value)
        for key, value in (inputs or {}).items():
            if isinstance(value, bpy.types.NodeSocket):
                self.tree.links.new(value, _socket(node.inputs, key))
            else:
                _socket(node.inputs, key).default_value = value
        return _socket(node.outputs, output)

    def coordinates(self, kind="UV"):
        return self("TexCoord", output=kind)

    def surface(self, shader):
        self.tree.links.new(shader, self.tree.nodes["Material Output"].inputs["Surface"])
        return self.material

    def emit(self, colour):
        return self.surface(self("Emission", {"Color": colour}))

    def diffuse(self, colour):
        return self.surface(self("BsdfDiffuse", {"Color": colour}))


def _socket(sockets, key):
    return sockets[key] if isinstance(key, int) else next(each for each in sockets if each.identifier == key)


def render():
    """(H, W, 4), bottom row first."""
    bpy.ops.render.render()
    with saved_render(bpy.context.scene) as path:
        return load_exr(path)[::-1]


def read(**options):
    """The skin and the appearance, which has passed the checks for a stored one."""
    rig = bpy.data.objects["Rig"]
    skin = read_skin(rig)
    arrays = appearance_arrays(read_appearance(rig, skin, **options))
    return skin, appearance_from(arrays, len(skin.triangles))
