"""The objects that a view layer renders, itself and through collection instances."""

from collections.abc import Iterable, Iterator

import bpy

from .access import present


def rendered_layers(layer: bpy.types.LayerCollection) -> Iterator[bpy.types.LayerCollection]:
    if not layer.exclude and not present(layer.collection).hide_render:
        yield layer
        for child in layer.children:
            yield from rendered_layers(child)


def layer_objects(view_layer: bpy.types.ViewLayer) -> set[bpy.types.Object]:
    """The objects in its rendered collections, whatever their own switches say."""
    layers = rendered_layers(present(view_layer.layer_collection))
    return {obj for layer in layers for obj in present(layer.collection).objects}


def rendered_objects() -> set[bpy.types.Object]:
    """The objects of the active view layer that a render includes."""
    return {obj for obj in layer_objects(bpy.context.view_layer) if not obj.hide_render}


def instanced_collection(obj: bpy.types.Object) -> bpy.types.Collection | None:
    return obj.instance_collection if obj.instance_type == "COLLECTION" else None


def instanced_collections(objects: Iterable[bpy.types.Object]) -> set[bpy.types.Collection]:
    """The rendered collections that these objects instance, at any depth."""
    found: set[bpy.types.Collection] = set()
    pending = [instanced_collection(obj) for obj in objects]
    while pending:
        collection = pending.pop()
        if collection and collection not in found and not collection.hide_render:
            found.add(collection)
            pending += [*collection.children, *map(instanced_collection, collection.objects)]
    return found


def with_instanced(objects: Iterable[bpy.types.Object]) -> set[bpy.types.Object]:
    """These objects, and those that their collection instances render."""
    objects = set(objects)
    return objects | {obj for collection in instanced_collections(objects) for obj in collection.objects}


def scene_objects() -> set[bpy.types.Object]:
    """With all the objects of instanced collections, which need not be linked to the scene."""
    objects = set(bpy.context.scene.objects)
    return objects | {obj for collection in instanced_collections(objects) for obj in collection.all_objects}


def instancers_of(objects: set[bpy.types.Object]) -> list[bpy.types.Object]:
    """The collection instances that render any of these objects, nested ones included."""
    holds: dict[bpy.types.Collection, bool] = {}
    instancers = []
    for obj in scene_objects():
        if collection := instanced_collection(obj):
            if collection not in holds:
                inner = instanced_collections([obj])
                holds[collection] = any(not objects.isdisjoint(each.objects) for each in inner)
            instancers += [obj] * holds[collection]
    return sorted(instancers, key=lambda obj: obj.name)


def is_masked(obj: bpy.types.Object, view_layer: bpy.types.ViewLayer) -> bool:
    """Whether it is a holdout, a shadow catcher or indirect only, so that the camera sees no colour of it."""
    return bool(
        obj.is_holdout
        or obj.is_shadow_catcher
        or obj.holdout_get(view_layer=view_layer)
        or obj.indirect_only_get(view_layer=view_layer)
    )


def layer_showing(objects: Iterable[bpy.types.Object]) -> bpy.types.ViewLayer:
    """The view layer that shows most of these. Of equals, one that is rendered, and then the active one."""
    objects, active = set(objects), bpy.context.view_layer

    def merit(layer: bpy.types.ViewLayer) -> tuple[bool, int, bool]:
        shown = objects & with_instanced(obj for obj in layer_objects(layer) if not is_masked(obj, layer))
        return bool(shown) and layer.use, len(shown), layer == active

    layers = bpy.context.scene.view_layers
    return max(layers, key=merit) if len(layers) > 1 else active


def activate_layer(view_layer: bpy.types.ViewLayer) -> None:
    """For a child Blender. Without a window, Blender takes the scene's first view layer."""
    if bpy.context.view_layer != view_layer:
        if bpy.context.window:
            bpy.context.window.view_layer = view_layer
        else:
            layers = bpy.context.scene.view_layers
            layers.move(layers.find(view_layer.name), 0)
