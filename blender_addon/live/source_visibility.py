"""Hides the source animal in the viewport while its pet is shown, and restores it.

The skin is only hidden, since the pet follows its evaluated mesh. Fur is disabled, which saves evaluating it.
Each change is recorded on the data block that it changes, so undo and auto-save keep the two consistent.
"""

from collections.abc import Container, Iterable
from typing import TypeGuard

import bpy

from ..scene.switches import OBJECT_SWITCHES, is_animated

_DISABLED = "_neuralpets_disabled"  # on an object
_MODIFIERS = "_neuralpets_modifiers"  # on an object: those that were switched off
_DISPLAY = "_neuralpets_display"  # on an object: how it was displayed in its instances
_HIDDEN = "_neuralpets_hidden"  # on a view layer: the objects that were hidden


def hide_source(
    sources: Iterable[bpy.types.Object],
    view_layer: bpy.types.ViewLayer,
    instanced: Container[bpy.types.Object] = (),
) -> None:
    """Hide `sources` and restore all other objects. An object that the user has unhidden stays visible.

    Hiding does not reach instances, so those that are `instanced` are displayed as boxes there.
    """
    sources = set(sources)
    show_source(keep=sources)
    hidden = _hidden_in(view_layer)
    for obj in sorted(sources, key=lambda obj: obj.name):
        if obj in instanced and not _is_marked(obj, _DISPLAY):
            obj[_DISPLAY], obj.display_type = obj.display_type, "BOUNDS"
        # Blender evaluates no keys of a disabled object.
        if obj.type == "CURVES" and not any(is_animated(obj, path) for path in OBJECT_SWITCHES):
            if not obj.hide_viewport and not _is_marked(obj, _DISABLED) and obj.mode == "OBJECT":
                obj[_DISABLED] = obj.hide_viewport = True
            continue
        hair = [modifier for modifier in obj.modifiers if is_hair(modifier) and modifier.show_viewport]
        if hair and not _is_marked(obj, _MODIFIERS):
            obj[_MODIFIERS] = [modifier.name for modifier in hair]
            for modifier in hair:
                modifier.show_viewport = False
        if obj not in hidden and obj.mode == "OBJECT" and obj.visible_get(view_layer=view_layer):
            obj.hide_set(True, view_layer=view_layer)
            hidden.append(obj)
            _store_hidden(view_layer, hidden)


def show_source(keep: Container[bpy.types.Object] = frozenset()) -> None:
    for obj in bpy.data.objects:
        if _is_marked(obj, _DISABLED) and obj not in keep:
            obj.hide_viewport = False
            del obj[_DISABLED]
        if _is_marked(obj, _DISPLAY) and obj not in keep:
            obj.display_type = obj.pop(_DISPLAY)
        if _is_marked(obj, _MODIFIERS) and obj not in keep:
            for name in obj[_MODIFIERS]:
                if modifier := obj.modifiers.get(name):
                    modifier.show_viewport = True
            del obj[_MODIFIERS]
    view_layers = [layer for scene in bpy.data.scenes for layer in scene.view_layers]
    for view_layer in (layer for layer in view_layers if _is_marked(layer, _HIDDEN)):
        hidden = _hidden_in(view_layer)
        for obj in hidden:
            if obj not in keep and view_layer.objects.get(obj.name) == obj:
                obj.hide_set(False, view_layer=view_layer)
        _store_hidden(view_layer, [obj for obj in hidden if obj in keep])


def is_hair(modifier: bpy.types.Modifier) -> TypeGuard[bpy.types.ParticleSystemModifier]:
    return (
        isinstance(modifier, bpy.types.ParticleSystemModifier)
        and modifier.particle_system.settings.type == "HAIR"
    )


def _is_marked(owner: bpy.types.bpy_struct, key: str) -> bool:
    return owner.get(key) is not None


def _hidden_in(view_layer: bpy.types.ViewLayer) -> list[bpy.types.Object]:
    return [obj for obj in view_layer.get(_HIDDEN, {}).values() if obj is not None]


def _store_hidden(view_layer: bpy.types.ViewLayer, hidden: list[bpy.types.Object]) -> None:
    if hidden:
        view_layer[_HIDDEN] = {str(index): obj for index, obj in enumerate(hidden)}
    else:
        del view_layer[_HIDDEN]
