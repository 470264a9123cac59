"""Running our own code as the render engine.

It is the only way for Python to see a scene as a render evaluates it, and to fill a Render Result.
"""

from collections.abc import Callable
from contextlib import ExitStack
from typing import TypeVar

import bpy

from .access import camera_of
from .camera import add_camera
from .overrides import overriding

_Result = TypeVar("_Result")


def run_as_render(
    scene: bpy.types.Scene, work: Callable[[bpy.types.RenderEngine, bpy.types.Depsgraph], _Result]
) -> _Result:
    """Call `work(engine, render_depsgraph)` in a render of `scene`, whose settings stay as they are."""
    results: list[_Result] = []
    errors: list[Exception] = []

    class HookEngine(bpy.types.RenderEngine):
        bl_idname = "NEURALPETS_HOOK"
        bl_label = "Neural Pets"
        bl_use_eevee_viewport = True

        def render(self, depsgraph: bpy.types.Depsgraph) -> None:  # type: ignore[override]
            try:
                results.append(work(self, depsgraph))
            except Exception as error:  # Blender would print it and carry on
                errors.append(error)

    layer = bpy.context.view_layer if scene == bpy.context.scene else scene.view_layers[0]
    with ExitStack() as stack:
        bpy.utils.register_class(HookEngine)
        stack.callback(bpy.utils.unregister_class, HookEngine)
        if scene.camera is None:
            scene.camera = add_camera(scene)
            stack.callback(bpy.data.cameras.remove, camera_of(scene.camera))
        features = (
            "persistent_data",
            "compositing",
            "sequencer",
            "border",
            "multiview",
            "freestyle",
            "stamp",
        )
        disabled = {f"use_{feature}": False for feature in features}
        stack.enter_context(overriding(scene.render, engine=HookEngine.bl_idname, **disabled))
        for other in scene.view_layers:
            stack.enter_context(overriding(other, use=other == layer))
        bpy.ops.render.render(scene=scene.name, layer=layer.name)
    if errors:
        raise errors[0]
    return results[0]
