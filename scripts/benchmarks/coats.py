"""Score instant pets of other coats than the shot's own. Runs under the bpy module.

python scripts/benchmarks/coats.py SHOT.blend WORK_FOLDER [--only NAME...]

The shot's animal must wear Hair Curves with a Principled Hair BSDF. WORK_FOLDER gets NAME.blend, which shows
the middle quarter of the frame, and a sheet to look at.
"""

import argparse
import json
import os
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any

import bpy
import numpy as np
from shots import cycles_pictures, pet_pictures, write_sheet

from neuralpets import api
from neuralpets.training.metrics import compare
from neuralpets_addon import versions
from neuralpets_addon.scene.access import camera_of, present
from neuralpets_addon.scene.geometry import read_array, read_positions
from neuralpets_addon.scene.model import open_model, save_blend
from neuralpets_core.geometry.curves import spline_weights
from neuralpets_core.geometry.vectors import unit


def _hair_bsdf(fur: bpy.types.Curves) -> tuple[Any, Any]:
    """The node tree, and the BSDF with nothing linked to it."""
    tree = versions.shader_tree(present(fur.materials[0]))
    bsdf = next(node for node in tree.nodes if node.type == "BSDF_HAIR_PRINCIPLED")
    for link in [link for link in tree.links if link.to_node == bsdf]:
        tree.links.remove(link)
    return tree, bsdf


def black(fur: bpy.types.Curves) -> None:
    _, bsdf = _hair_bsdf(fur)
    bsdf.parametrization, bsdf.inputs["Melanin"].default_value = "MELANIN", 0.95


def white(fur: bpy.types.Curves) -> None:
    _hair_bsdf(fur)[1].inputs["Color"].default_value = (0.95, 0.95, 0.95, 1)


def procedural(fur: bpy.types.Curves) -> None:
    """Voronoi cells of random colours, at the roots' places in the rest pose, so that they do not slide."""
    tree, bsdf = _hair_bsdf(fur)
    cells = tree.nodes.new("ShaderNodeTexVoronoi")
    cells.inputs["Scale"].default_value = 8
    roots: Any = fur.attributes.new("rest_root", "FLOAT_VECTOR", "CURVE")
    positions = read_positions(fur).reshape(len(fur.curves), -1, 3)[:, 0]
    roots.data.foreach_set("vector", (positions / np.ptp(positions, axis=0).max()).ravel())
    place = tree.nodes.new("ShaderNodeAttribute")
    place.attribute_name = roots.name
    tree.links.new(place.outputs["Vector"], cells.inputs["Vector"])
    tree.links.new(cells.outputs["Color"], bsdf.inputs["Color"])


def _reshape(
    fur: bpy.types.Curves, keys: int, change: Callable[[np.ndarray, np.ndarray], np.ndarray]
) -> None:
    """`change` takes the offsets from the roots (S, keys, 3), and how far along each key is."""
    count, along = len(fur.curves), np.linspace(0, 1, keys)
    radius: Any = fur.attributes["radius"]
    old = np.column_stack([read_positions(fur), read_array(radius.data, "value")]).reshape(count, -1, 4)
    new = spline_weights(old.shape[1], along) @ old
    new[..., :3] = new[:, :1, :3] + change(new[..., :3] - new[:, :1, :3], along[:, None])
    fur.resize_curves([keys] * count)
    attributes: Any = fur.attributes
    attributes["position"].data.foreach_set("vector", new[..., :3].ravel())
    attributes["radius"].data.foreach_set("value", new[..., 3].ravel())


def long(fur: bpy.types.Curves) -> None:
    _reshape(fur, 4, lambda offsets, along: 2.5 * offsets)


def curly(fur: bpy.types.Curves) -> None:
    def wind(offsets: np.ndarray, along: np.ndarray) -> np.ndarray:
        tip = offsets[:, -1:]
        side = np.cross(tip, unit(np.array([1.0, 0.3, 0.2])))
        turn = 4 * np.pi * along
        return offsets + 0.25 * np.sqrt(along) * (
            side * np.cos(turn) + np.cross(unit(tip), side) * np.sin(turn)
        )

    _reshape(fur, 13, wind)


COATS = {coat.__name__: coat for coat in (black, white, long, curly, procedural)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("scene", type=Path)
    parser.add_argument("work", type=Path)
    parser.add_argument("--only", nargs="+", choices=COATS, default=list(COATS))
    parser.add_argument("--samples", type=int, default=128)
    arguments = parser.parse_args()
    references, pictures = [], []
    for name in arguments.only:
        open_model(arguments.scene)
        COATS[name](bpy.data.hair_curves[0])
        camera_of(present(bpy.context.scene.camera)).lens *= 2
        bpy.context.scene.render.resolution_percentage = 50
        save_blend(scene := arguments.work / f"{name}.blend")
        made = api.convert(scene, scene.with_suffix(".pet"), "instant")
        renderer, folder = api.Renderer(api.load_pet(made.trained.pet)), arguments.work / name
        with api.Shot.of(renderer.pet, scene) as shot:
            references += cycles_pictures(shot, folder / "cycles", 1, arguments.samples)
            pictures += pet_pictures(renderer, shot, folder / "pet", 1)
        print(json.dumps({"coat": name} | asdict(compare([(references[-1], pictures[-1])]))), flush=True)
    write_sheet(arguments.work / "sheet.png", references, pictures)


if __name__ == "__main__":
    main()
    os._exit(0)  # the bpy module can hang while it shuts down
