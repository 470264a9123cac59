"""Names what a render of this frame shows of the animal, and its pet cannot."""

from collections.abc import Iterator, Sequence

import bpy

from .access import curves_of, present
from .evaluation import topology_modifiers
from .geometry import evaluated_mesh
from .layers import layer_objects, with_instanced
from .parts import SURFACE_TYPES, animal_objects
from .switches import OBJECT_SWITCHES, is_animated
from .visibility import Occurrence, VisibilityReader, hair_modifiers, is_seen

_AGAIN = "Convert the animal again from this file."


def unfollowed_changes(
    rig: bpy.types.Object, reader: VisibilityReader, shown: Sequence[Occurrence], names_accessories: bool
) -> Iterator[str]:
    if not shown:
        if not any(_is_switched(obj) for obj in [*reader.objects(), *reader.instancers()]):
            yield (
                f'No render shows the animal of "{rig.name}", so the pet is not drawn. Check that its meshes '
                "and its collection are enabled in renders, and are neither holdouts nor indirect only."
            )
        return
    animal = animal_objects(rig)
    yield from _additions(animal, reader, names_accessories)
    yield from _switched_modifiers(reader)
    yield from _hidden_parts(animal, reader, shown)


def _is_switched(obj: bpy.types.Object) -> bool:
    return any(is_animated(obj, path) for path in OBJECT_SWITCHES)


def _has_faces(obj: bpy.types.Object) -> bool:
    with evaluated_mesh(obj.evaluated_get(bpy.context.evaluated_depsgraph_get())) as mesh:
        return bool(mesh and mesh.polygons)


def _additions(animal: list[bpy.types.Object], reader: VisibilityReader, accessories: bool) -> Iterator[str]:
    layer, known, parts = bpy.context.view_layer, reader.objects(), reader.parts()
    rendered = with_instanced(layer_objects(layer))
    for obj in animal:
        if obj not in rendered or not is_seen(obj, layer):
            continue
        if obj in known:
            for name, modifier in hair_modifiers(obj).items():
                settings = present(obj.particle_systems[name].settings)
                is_drawn = modifier.show_render and settings.render_type != "NONE" and settings.count
                if is_drawn and (obj, name) not in parts:
                    yield f'The particles "{name}" of "{obj.name}" are not in the pet. {_AGAIN}'
        elif accessories and (
            (obj.type == "CURVES" and curves_of(obj).curves)
            or (obj.type in SURFACE_TYPES and _has_faces(obj))
            or obj.instance_collection
        ):
            yield (
                f'"{obj.name}" moves with the animal but is not in the pet, so it is not drawn. {_AGAIN} '
                "Or use `composite`, which renders the rest of the scene too."
            )


def _switched_modifiers(reader: VisibilityReader) -> Iterator[str]:
    for obj in reader.objects():
        for modifier in topology_modifiers(obj):
            may_grow_fur = modifier.type == "NODES"  # and is then off in the viewport whatever the render has
            differs = modifier.show_render != modifier.show_viewport
            if is_animated(obj, modifier.path_from_id("show_render")) if may_grow_fur else differs:
                yield (
                    f'The modifier "{modifier.name}" of "{obj.name}" is switched on or off in this shot, but '
                    "the pet keeps the shape that it was converted with."
                )


def _hidden_parts(
    animal: list[bpy.types.Object], reader: VisibilityReader, shown: Sequence[Occurrence]
) -> Iterator[str]:
    scalps = {curves_of(obj).surface for obj in animal if obj.type == "CURVES"}
    by_animation = reader.hidden_by_animation()
    for index, (obj, system) in enumerate(reader.parts()):
        if obj is None or not any(each.hidden[index] for each in shown):
            continue
        is_bare_skin = system is None and obj not in scalps and not obj.particle_systems
        if not reader.can_hide and (by_animation[index] or is_bare_skin):
            yield f'"{obj.name}" is hidden in renders, but this pet has no strands and cannot leave it out.'
        elif obj.is_holdout or obj.holdout_get():
            yield f'"{obj.name}" is a holdout. The pet leaves it out, and cuts no hole for it.'
