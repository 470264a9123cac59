"""Building the switches and instances of production scenes, and drawing them with a pet and with Cycles."""

import bpy
import numpy as np
import tiny_animal

from neuralpets_addon.scene.cycles import load_exr, render_still, saved_render, use_exr
from neuralpets_addon.scene.overrides import set_known


def key(block, path, values):
    """`values` is by frame."""
    owner, _, name = path.rpartition(".")
    for frame, value in values.items():
        if name.startswith("["):
            block[name[2:-2]] = value
        else:
            setattr(block.path_resolve(owner) if owner else block, name, value)
        block.keyframe_insert(path, frame=frame)


def add_driver(block, path, rig, name):
    """By a custom property of the rig."""
    rig.update_tag()  # else the evaluated rig lacks a new property, and the driver is marked invalid
    driver = block.driver_add(path).driver
    driver.type, target = "AVERAGE", driver.variables.new().targets[0]
    target.id, target.data_path = rig, f'["{name}"]'


def gather(name, *objects):
    scene, collection = bpy.context.scene, bpy.data.collections.new(name)
    scene.collection.children.link(collection)
    for obj in objects:
        scene.collection.objects.unlink(obj)
        collection.objects.link(obj)
    return collection


def add_instance(collection, **properties):
    return tiny_animal.add_object(
        "Instance", instance_type="COLLECTION", instance_collection=collection, **properties
    )


def cycles(frame):
    scene = bpy.context.scene
    scene.frame_set(frame)
    scene.render.film_transparent = True
    set_known(scene.cycles, samples=16, max_bounces=1)
    use_exr(scene)
    render_still()
    with saved_render(scene) as path:
        return load_exr(path)


def overlap(first, second):
    """Soft intersection over union of the alphas."""
    union = np.maximum(first[..., 3], second[..., 3]).sum()
    return np.minimum(first[..., 3], second[..., 3]).sum() / union if union else 1.0


def warnings_of(reports):
    return [each.warning for each in reports if each.warning]


def instant_pet(folder):
    """Converts this session's animal. Returns the pet and the warnings."""
    from neuralpets import api

    reports = []
    api.convert(tiny_animal.save(folder / "model.blend"), folder / "a.pet", "instant", report=reports.append)
    return api.load_pet(folder / "a.pet"), warnings_of(reports)


def shot_pictures(pet, folder, frames):
    """The pet in this session's scene, and the warnings."""
    from neuralpets import api
    from neuralpets.rendering.accumulation import render_frame

    reports, renderer = [], api.Renderer(pet)
    with api.Shot.of(pet, tiny_animal.save(folder / "shot.blend"), report=reports.append) as shot:
        return [render_frame(renderer, shot.read(frame)).rgba for frame in frames], warnings_of(reports)
