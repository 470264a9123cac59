"""Taking the source animal out of the viewport while its pet stands in, and bringing it back.

The skin is only hidden, since the pet follows its evaluated mesh. Fur is disabled, which saves evaluating it.
Each change is noted on the data block that it changes, so undo and auto-save keep the two together.
"""

from collections.abc import Iterable
from typing import Any

import bpy

_DISABLED = "_neuralpets_disabled"  # on an object
_MODIFIERS = "_neuralpets_modifiers"  # on an object: those that were switched off
_HIDDEN = "_neuralpets_hidden"  # on a view layer: the objects that were hidden


def hide_source(animal: Iterable[Any], view_layer: Any) -> None:
    """`animal` is all that pets stand in for; anything else comes back. What the user reveals stays so."""
    animal = set(animal)
    show_source(keep=animal)
    hidden = _hidden_in(view_layer)
    for found in sorted(animal, key=lambda found: found.name):
        if found.type == "CURVES":
            if not found.hide_viewport and _DISABLED not in found and found.mode == "OBJECT":
                found[_DISABLED] = found.hide_viewport = True
            continue
        hair = [modifier for modifier in found.modifiers if is_hair(modifier) and modifier.show_viewport]
        if hair and _MODIFIERS not in found:
            found[_MODIFIERS] = [modifier.name for modifier in hair]
            for modifier in hair:
                modifier.show_viewport = False
        if found not in hidden and found.mode == "OBJECT" and found.visible_get(view_layer=view_layer):
            found.hide_set(True, view_layer=view_layer)
            hidden.append(found)
            _note_hidden(view_layer, hidden)


def show_source(keep: frozenset[Any] | set[Any] = frozenset()) -> None:
    data: Any = bpy.data
    for found in data.objects:
        if _DISABLED in found and found not in keep:
            found.hide_viewport = False
            del found[_DISABLED]
        if _MODIFIERS in found and found not in keep:
            for modifier in filter(None, map(found.modifiers.get, found[_MODIFIERS])):
                modifier.show_viewport = True
            del found[_MODIFIERS]
    for view_layer in (layer for scene in data.scenes for layer in scene.view_layers if _HIDDEN in layer):
        hidden = _hidden_in(view_layer)
        for found in hidden:
            if found not in keep and view_layer.objects.get(found.name) == found:
                found.hide_set(False, view_layer=view_layer)
        _note_hidden(view_layer, [found for found in hidden if found in keep])


def is_hair(modifier: Any) -> bool:
    return modifier.type == "PARTICLE_SYSTEM" and modifier.particle_system.settings.type == "HAIR"


def _hidden_in(view_layer: Any) -> list[Any]:
    return [found for found in view_layer.get(_HIDDEN, {}).values() if found is not None]


def _note_hidden(view_layer: Any, hidden: list[Any]) -> None:
    if hidden:
        view_layer[_HIDDEN] = {str(number): found for number, found in enumerate(hidden)}
    else:
        del view_layer[_HIDDEN]
