"""Lamps, worlds and a pet for tests of light, and a white patch on which Cycles measures it."""

import bpy
import numpy as np
from mathutils import Vector

from neuralpets_addon.scene.appearance import read_appearance
from neuralpets_addon.scene.cycles import load_exr, saved_render, use_exr
from neuralpets_addon.scene.lighting import read_lighting
from neuralpets_addon.scene.skin import read_skeleton, read_skin
from neuralpets_core.geometry.vectors import unit
from neuralpets_core.lighting import distant, sky_directions


def patch_rig():
    """An empty, dark scene with an armature whose skin is a white diffuse patch at the origin."""
    bpy.ops.wm.read_factory_settings(use_empty=True)
    scene = bpy.context.scene
    bpy.ops.object.armature_add()
    rig = bpy.context.object
    bpy.ops.mesh.primitive_plane_add(size=0.02)
    patch = bpy.context.object
    patch.parent = rig
    patch.data.materials.append(material("ShaderNodeBsdfDiffuse", Color=(1, 1, 1, 1)))
    bpy.ops.object.camera_add(location=(0, 0, 0.01))
    scene.camera = bpy.context.object
    scene.camera.parent = rig
    scene.camera.data.type, scene.camera.data.ortho_scale, scene.camera.data.clip_start = "ORTHO", 0.01, 1e-3
    scene.render.engine, scene.render.resolution_x, scene.render.resolution_y = "CYCLES", 4, 4
    scene.cycles.samples, scene.cycles.use_denoising, scene.cycles.use_adaptive_sampling = 256, False, False
    scene.cycles.sample_clamp_indirect = 0
    use_exr(scene)
    return rig


def material(shader, **inputs):
    made = bpy.data.materials.new("Paint")
    made.use_nodes = True
    node = made.node_tree.nodes.new(shader)
    for name, value in inputs.items():
        node.inputs[name].default_value = value
    made.node_tree.links.new(node.outputs[0], made.node_tree.get_output_node("CYCLES").inputs["Surface"])
    return made


def add_lamp(kind, place=(1, 0.5, 2), aim=(0, 0, 0), scale=(1, 1, 1), **settings):
    bpy.ops.object.light_add(type=kind, location=place)
    lamp = bpy.context.object
    lamp.rotation_euler = (Vector(place) - Vector(aim)).to_track_quat("Z", "Y").to_euler()
    lamp.scale = scale
    for name, value in ({"energy": 20, "color": (1, 0.7, 0.4)} | settings).items():
        setattr(lamp.data, name, value)
    return lamp


def add_world():
    """The node tree of a new world, and its Background node."""
    world = bpy.context.scene.world = bpy.data.worlds.new("World")
    world.use_nodes = True
    return world.node_tree, world.node_tree.nodes["Background"]


def cycles_irradiance(rig, normal=(0, 0, 1)):
    rig.rotation_euler = Vector(normal).to_track_quat("Z", "Y").to_euler()
    bpy.ops.render.render()
    with saved_render(bpy.context.scene) as path:
        return load_exr(path)[..., :3].mean(axis=(0, 1)) * np.pi


def irradiance(lighting, normal=(0, 0, 1)):
    """At the origin, with neither shadows nor bounce."""
    normal = unit(np.array(normal, float))
    cosines = (sky_directions() @ normal).clip(min=0)
    sky = (lighting.sky * cosines[..., None]).mean(axis=(0, 1)) * 4 * np.pi
    return sky + sum(sun.colour * max(-sun.axis @ normal, 0) for sun in distant(lighting, np.zeros(3)).lights)


def strand_pet(rig):
    """An untrained pet of the animal, in the scene's present light."""
    from neuralpets.strands.instant import instant_pet

    skin = read_skin(rig)
    lighting = distant(read_lighting(rig), skin.vertices.mean(axis=0))
    return instant_pet(read_skeleton(rig), skin, read_appearance(rig, skin), lighting)
