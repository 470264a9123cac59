"""A tiny rigged, furry, lit quadruped for tests. It faces -y, and is about two units long.

    python tests/tiny_animal.py OUT.blend [--fur curves|particles|none] [--strands N] [--no-actions]

`build` runs a Blender of its own, so it leaves the caller's alone; `create` builds in this process.
"""

import argparse
import os
import subprocess
import sys
from pathlib import Path

import numpy as np

# name: parent, head, tail, thickness
BONES = {
    "Spine": (None, (0, 0.45, 0.6), (0, -0.45, 0.6), 0.24),
    "Head": ("Spine", (0, -0.45, 0.7), (0, -0.9, 0.9), 0.16),
    "Tail": ("Spine", (0, 0.45, 0.65), (0, 1.0, 0.85), 0.07),
    "Front.L": ("Spine", (0.14, -0.32, 0.55), (0.16, -0.32, 0.02), 0.07),
    "Front.R": ("Spine", (-0.14, -0.32, 0.55), (-0.16, -0.32, 0.02), 0.07),
    "Hind.L": ("Spine", (0.14, 0.32, 0.55), (0.16, 0.32, 0.02), 0.07),
    "Hind.R": ("Spine", (-0.14, 0.32, 0.55), (-0.16, 0.32, 0.02), 0.07),
}
# name: {bone: (axis, radians)}; each swings there and back over frames 1 to 9
ACTIONS = {
    "Walk": {"Front.L": (0, 0.6), "Front.R": (0, -0.6), "Hind.L": (0, -0.6), "Hind.R": (0, 0.6)},
    "Look": {"Head": (2, 0.7), "Tail": (0, 0.8)},
}


def build(path, fur="curves", strands=1500, actions=True):
    """Save the animal, with a sun, a sky and a 64 x 64 camera over frames 1 to 4 of Walk. Returns `path`."""
    options = ["--fur", fur, "--strands", str(strands), *([] if actions else ["--no-actions"])]
    subprocess.run([sys.executable, __file__, path, *options], check=True, stdout=subprocess.DEVNULL)
    return Path(path)


def create(fur="curves", strands=1500, actions=True):
    """Replace this process's Blender session with the animal: "Rig", "Body", "Nose" and "Fur"."""
    import bpy

    bpy.ops.wm.read_factory_settings(use_empty=True)
    rig = _rig()
    body = _body(rig)
    _nose(rig)
    if fur != "none":
        {"curves": _hair_curves, "particles": _particle_hair}[fur](body, strands)
    if actions:
        _animate(rig)
    _light_and_camera()
    bpy.context.view_layer.update()
    return rig


def add_object(name, data=None, **properties):
    import bpy

    made = bpy.data.objects.new(name, data)
    bpy.context.scene.collection.objects.link(made)
    for key, value in properties.items():
        setattr(made, key, value)
    return made


def add_ball(name, radius, centre=(0, 0, 0), colour=(0.02, 0.02, 0.02), **properties):
    import bpy

    mesh = bpy.data.meshes.new(name)
    points, faces = capsule(np.add(centre, (0, 0, -radius)), np.add(centre, (0, 0, radius)), radius)
    mesh.from_pydata(points.tolist(), [], faces)
    mesh.materials.append(_material(name, colour))
    return add_object(name, mesh, **properties)


def _material(name, colour):
    import bpy

    from neuralpets_addon.versions import shader_tree

    material = bpy.data.materials.new(name)
    shader_tree(material).nodes["Principled BSDF"].inputs["Base Color"].default_value = (*colour, 1)
    return material


def capsule(start, end, radius, rings=7, sides=8):
    axis = (end - start) / np.linalg.norm(end - start)
    across = np.cross(axis, (0.9, 0.1, 0.2))
    across /= np.linalg.norm(across)
    turn = np.arange(sides)[:, None] * 2 * np.pi / sides
    circle = np.cos(turn) * across + np.sin(turn) * np.cross(axis, across)
    along = (1 - np.cos(np.linspace(0.02, np.pi - 0.02, rings))) / 2
    width = radius * np.sqrt(1 - (2 * along - 1) ** 4)
    points = start + along[:, None, None] * (end - start) + width[:, None, None] * circle
    pairs = [(r * sides + s, r * sides + (s + 1) % sides) for r in range(rings - 1) for s in range(sides)]
    return points.reshape(-1, 3), [(a, b, b + sides, a + sides) for a, b in pairs]


def _rig():
    import bpy

    rig = bpy.context.view_layer.objects.active = add_object("Rig", bpy.data.armatures.new("Rig"))
    bpy.ops.object.mode_set(mode="EDIT")
    for name, (parent, head, tail, _) in BONES.items():
        bone = rig.data.edit_bones.new(name)
        bone.head, bone.tail, bone.parent = head, tail, rig.data.edit_bones.get(parent or "")
    bpy.ops.object.mode_set(mode="OBJECT")
    return rig


def _body(rig):
    import bpy

    points, faces, owners = [], [], []
    for name, (_, head, tail, thickness) in BONES.items():
        overlap = np.subtract(tail, head) * 0.15
        limb, quads = capsule(head - overlap, tail + overlap * (name == "Spine"), thickness)
        faces += (np.array(quads) + len(points)).tolist()
        points += limb.tolist()
        owners += [(name, min(1.0, 0.3 + 0.25 * (index // 8))) for index in range(len(limb))]
    mesh = bpy.data.meshes.new("Body")
    mesh.from_pydata(points, [], faces)
    mesh.shade_smooth()
    mesh.materials.append(_material("Skin", (0.5, 0.25, 0.1)))
    squares = _uv_corner(np.arange(len(faces)))[:, None] + np.array([(0, 0), (1, 0), (1, 1), (0, 1)]) / 21
    mesh.uv_layers.new(name="Roots").data.foreach_set("uv", squares.ravel())
    body = add_object("Body", mesh, parent=rig, add_rest_position_attribute=True)
    groups = {name: body.vertex_groups.new(name=name) for name in BONES}
    for index, (name, weight) in enumerate(owners):
        groups[name].add([index], weight, "ADD")
        groups["Spine"].add([index], 1 - weight, "ADD")
    body.modifiers.new("Armature", "ARMATURE").object = rig
    return body


def _uv_corner(face):
    return np.stack([face % 20, face // 20], axis=1) / 20


def _nose(rig):
    add_ball("Nose", 0.05, parent=rig, parent_type="BONE", parent_bone="Head")


def _hair_curves(body, strands):
    import bpy

    random = np.random.default_rng(0)
    polygons = body.data.polygons
    area = np.array([polygon.area for polygon in polygons])
    faces = random.choice(len(area), strands, p=area / area.sum())
    corners = np.array([[body.data.vertices[v].co for v in polygon.vertices] for polygon in polygons])[faces]
    u, v = random.uniform(0.02, 0.98, (2, strands, 1))
    roots = (corners * np.stack([(1 - u) * (1 - v), u * (1 - v), u * v, (1 - u) * v], axis=1)).sum(axis=1)
    normals = np.array([polygon.normal for polygon in polygons])[faces]
    along = np.linspace(0, 1, 4)[:, None]
    points = roots[:, None] + 0.08 * (normals[:, None] * along + np.array([0, 0.8, -0.3]) * along**2)
    curves = bpy.data.hair_curves.new("Fur")
    curves.add_curves([4] * strands)
    curves.points.foreach_set("position", points.ravel())
    radii = np.tile([0.006, 0.005, 0.003, 0.001], strands)
    curves.attributes.new("radius", "FLOAT", "POINT").data.foreach_set("value", radii)
    anchors = curves.attributes.new("surface_uv_coordinate", "FLOAT2", "CURVE")
    anchors.data.foreach_set("vector", (_uv_corner(faces) + np.hstack([u, v]) / 21).ravel())
    curves.surface, curves.surface_uv_map = body, "Roots"
    curves.materials.append(_material("Fur", (0.8, 0.45, 0.15)))
    follow = geometry_nodes("Follow", "GeometryNodeDeformCurvesOnSurface")
    add_object("Fur", curves, parent=body).modifiers.new("Follow", "NODES").node_group = follow


def geometry_nodes(name, kind):
    """A node group that passes geometry through one node, which is called `name` too."""
    import bpy

    tree = bpy.data.node_groups.new(name, "GeometryNodeTree")
    tree.interface.new_socket("Geometry", in_out="INPUT", socket_type="NodeSocketGeometry")
    tree.interface.new_socket("Geometry", in_out="OUTPUT", socket_type="NodeSocketGeometry")
    node = tree.nodes.new(kind)
    node.name = name
    tree.links.new(tree.nodes.new("NodeGroupInput").outputs[0], node.inputs[0])
    tree.links.new(node.outputs[0], tree.nodes.new("NodeGroupOutput").inputs[0])
    return tree


def _particle_hair(body, strands):
    settings = body.modifiers.new("Fur", "PARTICLE_SYSTEM").particle_system.settings
    settings.type = "HAIR"
    settings.count, settings.hair_length, settings.radius_scale = strands // 3, 0.08, 0.012
    settings.child_type, settings.child_percent, settings.rendered_child_count = "INTERPOLATED", 1, 3


def _animate(rig):
    from neuralpets_addon.versions import ensure_fcurve, new_action

    for name, swings in reversed(ACTIONS.items()):
        new_action(rig, name)
        for bone, (axis, angle) in swings.items():
            rig.pose.bones[bone].rotation_mode = "XYZ"
            curve = ensure_fcurve(rig, f'pose.bones["{bone}"].rotation_euler', axis, bone)
            for frame, share in ((1, 1), (5, -1), (9, 1)):
                curve.keyframe_points.insert(frame, angle * share)


def _light_and_camera():
    import bpy

    from neuralpets_addon.versions import shader_tree

    scene = bpy.context.scene
    scene.world = bpy.data.worlds.new("Sky")
    shader_tree(scene.world).nodes["Background"].inputs["Color"].default_value = (0.5, 0.55, 0.6, 1)
    add_object("Sun", bpy.data.lights.new("Sun", "SUN"), rotation_euler=(0.6, 0.3, 0)).data.energy = 2
    lens = bpy.data.cameras.new("Camera")
    scene.camera = add_object("Camera", lens, location=(3, -1.7, 1.6), rotation_euler=(1.27, 0, 1.06))
    scene.render.engine, scene.view_settings.view_transform = "CYCLES", "Standard"
    scene.render.resolution_x = scene.render.resolution_y = 64
    scene.cycles.samples, scene.cycles.use_denoising, scene.frame_end = 8, False, 4
    scene.frame_set(1)


def save(path):
    """Save this process's session."""
    import bpy

    bpy.ops.wm.save_as_mainfile(filepath=str(Path(path).absolute()), copy=True)
    return Path(path)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("path")
    parser.add_argument("--fur", choices=("curves", "particles", "none"), default="curves")
    parser.add_argument("--strands", type=int, default=1500)
    parser.add_argument("--no-actions", action="store_true")
    arguments = parser.parse_args()
    create(arguments.fur, arguments.strands, not arguments.no_actions)
    save(arguments.path)
    os._exit(0)  # the bpy module can hang while it shuts down
