"""Clearing the air: fog would be captured as a haze that belongs to the animal. For a child Blender."""

import bpy

from neuralpets_core.progress import Progress, Report

from ..scene.layers import rendered_objects
from ..scene.parts import is_only_volume
from ..scene.switches import freeze_switch


def remove_fog(report: Report) -> None:
    removed = []
    world = getattr(bpy.context.view_layer, "world_override", None) or bpy.context.scene.world
    if world and (tree := world.node_tree):
        outputs = [node for node in tree.nodes if node.type == "OUTPUT_WORLD"]
        for link in [link for output in outputs for link in output.inputs["Volume"].links or ()]:
            tree.links.remove(link)
            removed = [f'the world "{world.name}"']
    for obj in sorted(rendered_objects(), key=lambda obj: obj.name):
        if obj.type == "VOLUME" or is_only_volume(obj):
            freeze_switch(obj, "hide_render", True)
            removed.append(f'"{obj.name}"')
    if removed:
        warning = (
            f"The pet is made without the volume of {', '.join(removed)}. "
            "`composite` puts a shot's fog in front of it."
        )
        report(Progress("Reading", warning=warning))
