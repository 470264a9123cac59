"""Lighting a pet in Solid mode. Blender runs it with: -- ZIP BACKEND MODEL FOLDER."""

import sys
from pathlib import Path

import bpy

sys.path.insert(0, str(Path(__file__).parent))
from automation import inside, pause, run_steps, until
from workflow import FOLDER, MODEL, addon_module, install, overlay, rig, sharp


def stages():
    yield from install()
    addon_module("live.binding").bind(rig(), MODEL.with_suffix(".pet"))
    yield from sharp("own")
    tree = bpy.context.scene.world.node_tree
    sky = tree.nodes["Background"].inputs["Color"]
    sky.default_value = (0, 0, 0, 1)
    bpy.data.lights["Sun"].energy = 0
    yield from sharp("dark")

    with inside():
        bpy.ops.object.light_add(type="POINT", location=(2, -1, 2))
        lamp = bpy.context.object
    lamp.data.energy = 300
    bpy.context.view_layer.objects.active = rig()
    yield from sharp("lamp")
    lamp.data.energy = -300
    yield from sharp("warning")
    yield {"warnings": overlay().pets[rig().session_uid].light_warnings}

    texture = tree.nodes.new("ShaderNodeTexSky")
    tree.nodes["Background"].inputs["Strength"].default_value = 0.05
    tree.links.new(texture.outputs[0], sky)
    panoramas = addon_module("live.panoramas").panoramas
    yield from until(lambda: panoramas.is_busy, "the world's render")
    yield from until(lambda: not panoramas.is_busy, "the world's panorama")
    yield from pause(1)
    yield from sharp("sky")

    tree.links.remove(sky.links[0])
    yield from sharp("dark again")
    rig().neuralpets.lighting = "captured"
    yield from sharp("captured")


if __name__ == "__main__":
    run_steps(stages(), FOLDER)
