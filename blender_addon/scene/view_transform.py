"""Writing linear pixels as the PNG that a render of the scene would have given."""

from pathlib import Path
from typing import Any

import bpy
import numpy as np

from .access import present
from .cycles import save_render
from .overrides import set_known
from .render_hook import run_as_render

_ANIMATABLE = ("exposure", "gamma", "white_balance_temperature", "white_balance_tint")


class ViewTransform:
    """An empty copy of a scene. Pixels become its Render Result, and are saved as any render is."""

    def __init__(self, scene: bpy.types.Scene) -> None:
        self._source, self._scene = scene, scene.copy()
        self._scene.animation_data_clear()
        self._scene.timeline_markers.clear()
        set_known(self._scene, camera=None, world=None, background_set=None)
        root = present(self._scene.collection)
        for child in list(root.children):
            root.children.unlink(child)
        for obj in list(root.objects):
            root.objects.unlink(obj)

    def save(self, rgba: np.ndarray, path: Path) -> None:
        """`rgba` is (H, W, 4), scene-linear and premultiplied, top row first."""
        height, width = rgba.shape[:2]
        scene, view = self._scene, self._source.view_settings
        set_known(scene.view_settings, **{name: getattr(view, name, None) for name in _ANIMATABLE})
        set_known(scene.render, resolution_x=width, resolution_y=height, resolution_percentage=100)

        def fill(engine: bpy.types.RenderEngine, depsgraph: bpy.types.Depsgraph) -> None:
            result: Any = engine.begin_result(0, 0, width, height)  # the stubs take `rect` for one float
            result.layers[0].passes["Combined"].rect.foreach_set(rgba[::-1].astype(np.float32).ravel())
            engine.end_result(result)

        run_as_render(scene, fill)
        save_render(scene, path)
