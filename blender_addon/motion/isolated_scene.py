"""Evaluating a few objects on their own, without the cost of the scene's fur or a change to its frame."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import bpy


@contextmanager
def private_scene(*objects: Any) -> Iterator[Any]:
    """A scene that holds only `objects`; what they depend on is evaluated with them."""
    scene: Any = bpy.data.scenes.new("Neural Pets scratch")
    try:
        for each in objects:
            scene.collection.objects.link(each)
        scene.view_layers[0].update()
        yield scene
    finally:
        bpy.data.scenes.remove(scene)


def evaluated(scene: Any, found: Any) -> Any:
    layer = scene.view_layers[0]
    layer.update()
    return found.evaluated_get(layer.depsgraph)
