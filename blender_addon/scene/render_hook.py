"""Running our own code as the render engine.

It is the only way for Python to see a scene as a render evaluates it, and to fill a Render Result.
"""

from collections.abc import Callable
from contextlib import ExitStack
from typing import Any, TypeVar

import bpy

from .camera import add_camera
from .overrides import overriding

_Result = TypeVar("_Result")


def run_as_render(scene: Any, work: Callable[[Any, Any], _Result]) -> _Result:
    """Call `work(engine, render_depsgraph)` in a render of `scene`, whose settings stay as they are."""
    results: list[_Result] = []
    errors: list[Exception] = []

    class Hook(bpy.types.RenderEngine):
        bl_idname = "NEURALPETS_HOOK"
        bl_label = "Neural Pets"
        bl_use_eevee_viewport = True

        def render(self, depsgraph: Any) -> None:  # type: ignore[override]
            try:
                results.append(work(self, depsgraph))
            except Exception as error:  # Blender would print it and carry on
                errors.append(error)

    layer = bpy.context.view_layer if scene == bpy.context.scene else scene.view_layers[0]
    with ExitStack() as stack:
        bpy.utils.register_class(Hook)
        stack.callback(bpy.utils.unregister_class, Hook)
        if scene.camera is None:
            scene.camera = add_camera(scene)
            stack.callback(bpy.data.cameras.remove, scene.camera.data)
        switches = (
            "persistent_data",
            "compositing",
            "sequencer",
            "border",
            "multiview",
            "freestyle",
            "stamp",
        )
        off = {f"use_{switch}": False for switch in switches}
        stack.enter_context(overriding(scene.render, engine=Hook.bl_idname, **off))
        for other in scene.view_layers:
            stack.enter_context(overriding(other, use=other == layer))
        bpy.ops.render.render(scene=scene.name, layer=layer.name)
    if errors:
        raise errors[0]
    return results[0]
