"""Render the general fur shader's training views with Cycles. Run it again to go on after a stop.

python scripts/models/render_procedural_animals.py FOLDER [--animals N]
"""

import argparse
import os
import tempfile
from pathlib import Path
from typing import Any

import bpy
import numpy as np
import OpenEXR
from mathutils import Vector
from procedural_animals import SKY_STRENGTH, SUN_STRENGTH, ProceduralAnimal, procedural_animal

from neuralpets_addon import versions
from neuralpets_addon.scene.camera import add_camera, place_camera
from neuralpets_addon.scene.overrides import set_known
from neuralpets_core.formats.archives import save_arrays

SAMPLES = 4


def _material(kind: str, socket: str, **inputs: float) -> bpy.types.Material:
    """One BSDF, whose `socket` is fed by the attribute "value"."""
    material = bpy.data.materials.new(kind)
    tree: Any = versions.shader_tree(material)
    bsdf, attribute = tree.nodes.new(kind), tree.nodes.new("ShaderNodeAttribute")
    set_known(bsdf, parametrization="ABSORPTION")
    attribute.attribute_name = "value"
    tree.links.new(attribute.outputs["Vector"], bsdf.inputs[socket])
    tree.links.new(bsdf.outputs[0], tree.nodes["Material Output"].inputs["Surface"])
    for name, value in inputs.items():
        bsdf.inputs[name.replace("_", " ")].default_value = value
    return material


def _mix_in_diffuse(material: bpy.types.Material, share: float) -> None:
    tree: Any = versions.shader_tree(material)
    albedo, diffuse, mix = (
        tree.nodes.new(f"ShaderNode{kind}") for kind in ("Attribute", "BsdfDiffuse", "MixShader")
    )
    surface = tree.nodes["Material Output"].inputs["Surface"]
    albedo.attribute_name, mix.inputs[0].default_value = "albedo", share
    tree.links.new(albedo.outputs["Vector"], diffuse.inputs["Color"])
    tree.links.new(surface.links[0].from_socket, mix.inputs[1])
    tree.links.new(diffuse.outputs[0], mix.inputs[2])
    tree.links.new(mix.outputs[0], surface)


def _add_object(data: Any, values: np.ndarray, material: bpy.types.Material) -> None:
    data.attributes.new("value", "FLOAT_VECTOR", "POINT").data.foreach_set("vector", values.ravel())
    data.materials.append(material)
    bpy.context.scene.collection.objects.link(bpy.data.objects.new(data.name, data))


def add_animal(animal: ProceduralAnimal) -> None:
    mesh = bpy.data.meshes.new("Skin")
    mesh.from_pydata(animal.vertices.tolist(), [], animal.triangles.tolist(), shade_flat=False)
    skin = _material("ShaderNodeBsdfPrincipled", "Base Color", Roughness=animal.skin_roughness)
    _add_object(mesh, animal.skin_colours, skin)
    curves: Any = bpy.data.hair_curves.new("Fur")
    curves.add_curves([animal.keys.shape[1]] * len(animal.keys))
    curves.attributes["position"].data.foreach_set("vector", animal.keys[..., :3].ravel())
    curves.attributes.new("radius", "FLOAT", "POINT").data.foreach_set("value", animal.keys[..., 3].ravel())
    along, around = animal.roughness
    if animal.opaque:
        fur = _material("ShaderNodeBsdfPrincipled", "Base Color", Roughness=along)
    else:
        kind = "ShaderNodeBsdfHairPrincipled"
        fur = _material(kind, "Absorption Coefficient", Roughness=along, Radial_Roughness=around)
    _add_object(curves, np.exp(-2 * animal.absorption) if animal.opaque else animal.absorption, fur)
    if animal.diffuse_share:
        albedo = curves.attributes.new("albedo", "FLOAT_VECTOR", "POINT")
        albedo.data.foreach_set("vector", animal.diffuse_albedo.ravel())
        _mix_in_diffuse(fur, animal.diffuse_share)


def _add_sky(scene: Any) -> list[Any]:
    """Returns the three sockets that hold the gradient of red, green and blue."""
    scene.world = bpy.data.worlds.new("Sky")
    tree: Any = versions.shader_tree(scene.world)
    direction, colour = tree.nodes.new("ShaderNodeTexCoord"), tree.nodes.new("ShaderNodeCombineXYZ")
    gradients = []
    for channel in colour.inputs:
        dot, plus_one = tree.nodes.new("ShaderNodeVectorMath"), tree.nodes.new("ShaderNodeMath")
        dot.operation, plus_one.inputs[1].default_value = "DOT_PRODUCT", 1
        tree.links.new(direction.outputs["Generated"], dot.inputs[0])
        tree.links.new(dot.outputs["Value"], plus_one.inputs[0])
        tree.links.new(plus_one.outputs[0], channel)
        gradients.append(dot.inputs[1])
    tree.links.new(colour.outputs[0], tree.nodes["Background"].inputs["Color"])
    tree.nodes["Background"].inputs["Strength"].default_value = SKY_STRENGTH
    scene.world.cycles.sampling_method = (
        "NONE"  # paths find a smooth sky themselves; shadow rays go to the sun
    )
    return gradients


def render_views(animal: ProceduralAnimal, seed: int) -> dict[str, np.ndarray]:
    """The alpha, and the light of the sun and of the sky apart, for each view."""
    bpy.ops.wm.read_factory_settings(use_empty=True)
    scene: Any = bpy.context.scene
    add_animal(animal)
    gradients = _add_sky(scene)
    sun: Any = bpy.data.objects.new("Sun", bpy.data.lights.new("Sun", "SUN"))
    scene.collection.objects.link(sun)
    scene.view_layers[0].lightgroups.add(name="sun")
    scene.camera, sun.lightgroup, sun.data.energy = add_camera(scene), "sun", SUN_STRENGTH
    set_known(scene.render, engine="CYCLES", film_transparent=True, use_persistent_data=True)
    set_known(scene.cycles, samples=SAMPLES, use_denoising=False, use_adaptive_sampling=False)
    scene.cycles.sample_clamp_indirect = 0  # a clamp is not linear in the light
    set_known(scene.render.image_settings, file_format="OPEN_EXR_MULTILAYER", color_depth="32")
    images: dict[str, list[np.ndarray]] = {"alpha": [], "sun": [], "sky": []}
    for index, view in enumerate(animal.views):
        place_camera(scene, view.camera, far=100)
        sun.rotation_euler = Vector(view.sun_direction.tolist()).to_track_quat("Z", "Y").to_euler()
        sun.data.angle, scene.cycles.seed = view.sun_angle, seed * len(animal.views) + index
        for socket, gradient in zip(gradients, view.sky_gradient, strict=True):
            socket.default_value = gradient
        with tempfile.TemporaryDirectory() as folder:
            scene.render.filepath = f"{folder}/view.exr"
            bpy.ops.render.render(write_still=True)
            with OpenEXR.File(scene.render.filepath) as file:
                passes = {name.split(".")[1]: layer.pixels.copy() for name, layer in file.channels().items()}
        images["alpha"].append(passes["Combined"][..., 3])
        images["sun"].append(passes["Combined_sun"][..., :3])
        images["sky"].append(passes["Combined"][..., :3] - images["sun"][-1])
    return {name: np.stack(stack).clip(0, 6e4).astype(np.float16) for name, stack in images.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--animals", type=int, default=220)
    arguments = parser.parse_args()
    for seed in range(arguments.animals):
        if not (path := arguments.folder / f"{seed:04d}.npz").exists():
            save_arrays(path, **render_views(procedural_animal(seed), seed))
            print(f"Rendered animal {seed + 1} of {arguments.animals}", flush=True)


if __name__ == "__main__":
    main()
    os._exit(0)  # the bpy module can hang while it shuts down
