"""Evaluating a few objects on their own, without the cost of the scene's fur or a change to its frame."""

from collections.abc import Iterator
from contextlib import contextmanager

import bpy

from ..scene.access import present


@contextmanager
def private_scene(*objects: bpy.types.Object) -> Iterator[bpy.types.Scene]:
    """A scene that holds only `objects`; what they depend on is evaluated with them."""
    scene = bpy.data.scenes.new("Neural Pets scratch")
    try:
        for each in objects:
            present(scene.collection).objects.link(each)
        scene.view_layers[0].update()
        yield scene
    finally:
        bpy.data.scenes.remove(scene)


def evaluated(scene: bpy.types.Scene, found: bpy.types.Object) -> bpy.types.Object:
    layer = scene.view_layers[0]
    layer.update()
    return found.evaluated_get(present(layer.depsgraph))
