"""What shell fur costs: by layers, with curl and clumping, and in guide simulation.

Draws are compared as ratios within the run, in interleaved rounds so that other load affects all alike.
"""

import argparse
import os
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import bpy
import gpu
import numpy as np

from neuralpets_addon.demo.fox import build_fox
from neuralpets_addon.groom import forces, offscreen
from neuralpets_addon.groom.live_fur import LiveFur
from neuralpets_addon.groom.shell_shader import ShellView
from neuralpets_addon.groom.viewport import shell_view
from neuralpets_addon.scene.access import mesh_of
from neuralpets_addon.scene.armature import build_armature
from neuralpets_core.demo.fox_shape import BONES
from neuralpets_core.groom import guides, strand_shape

LAYERS = (16, 32, 48, 64)
TRIANGLES = 50_000


def _fastest(
    jobs: dict[str, Callable[[], object]], rounds: int, clock: Callable[[], float]
) -> dict[str, float]:
    """Milliseconds, after a round that warms up."""
    times: dict[str, list[float]] = {name: [] for name in jobs}
    for _ in range(rounds + 1):
        for name, job in jobs.items():
            start = clock()
            job()
            times[name].append(1000 * (clock() - start))
    return {name: min(elapsed[1:]) for name, elapsed in times.items()}


def _fox() -> bpy.types.Object:
    """The demo fox, with enough of its faces split to make `TRIANGLES`."""
    bpy.ops.wm.read_factory_settings(use_empty=True)
    skin = build_fox(build_armature("Fox Rig", BONES, 0.15), strands=100)
    context = bpy.context
    context.view_layer.objects.active = skin
    extra = (TRIANGLES - len(mesh_of(skin).loop_triangles)) // 2
    bpy.ops.object.mode_set(mode="EDIT")
    bpy.ops.mesh.select_mode(type="FACE")
    bpy.ops.mesh.select_all(action="DESELECT")
    bpy.ops.object.mode_set(mode="OBJECT")
    for face in mesh_of(skin).polygons[: max(extra, 0)]:
        face.select = True
    bpy.ops.object.mode_set(mode="EDIT")
    bpy.ops.mesh.poke()
    bpy.ops.object.mode_set(mode="OBJECT")
    return skin


def _side_view(depsgraph: bpy.types.Depsgraph, width: int, height: int) -> ShellView:
    camera = bpy.data.objects.new("Camera", bpy.data.cameras.new("Camera"))
    camera.location, camera.rotation_euler = (1.7, 0.08, 0.3), (np.pi / 2, 0, np.pi / 2)
    projection = camera.calc_matrix_camera(depsgraph, x=width, y=height)
    return shell_view(camera.matrix_basis.inverted(), projection, depsgraph)


def _measure_drawing(fur: LiveFur, depsgraph: bpy.types.Depsgraph, width: int, rounds: int) -> None:
    offscreen.start_gpu()
    height = width * 3 // 4
    target, view, style = (
        offscreen.OffscreenTarget(width, height),
        _side_view(depsgraph, width, height),
        fur.style,
    )

    def draw(**changes: Any) -> None:
        fur.style = replace(style, **({"clumping": 0, "layers": 32} | changes))
        with target.cleared():
            offscreen.draw_solid(view, fur.pose.posed.points, fur.coat.triangles, (0, 0, 0, 1))
            fur.draw(view)
            target.finish()

    jobs: dict[str, Callable[[], object]] = {
        f"{count} layers": partial(draw, layers=count) for count in LAYERS
    }
    jobs["32 layers, curl"] = partial(draw, curl_radius=0.2)
    jobs["32 layers, clumping"] = partial(draw, clumping=0.9)
    jobs["32 layers, curl and clumping"] = partial(draw, curl_radius=0.2, clumping=0.9)
    renderer = gpu.platform.renderer_get()
    in_software = "llvmpipe" in renderer
    times = _fastest(jobs, rounds, time.process_time if in_software else time.perf_counter)
    print(f"Drawing at {width} x {height} on {renderer}, {'CPU' if in_software else 'wall'} time")
    for name, elapsed in times.items():
        print(f"  {name:32}{elapsed:9.1f} ms{elapsed / times['32 layers']:7.2f} x")
    by_layers = np.array([times[f"{count} layers"] for count in LAYERS])
    line = np.polyval(np.polyfit(LAYERS, by_layers, 1), LAYERS)
    print(f"  farthest from a straight line in layers: {np.abs(by_layers / line - 1).max():.1%}")


def _measure_guides(fur: LiveFur, skin: bpy.types.Object, depsgraph: bpy.types.Depsgraph) -> None:
    style, posed, rest_tips = fur.style, fur.pose.posed, fur.pose.rest_tips

    def simulation(chosen: guides.Guides) -> Callable[[], object]:
        start = guides.equilibrium_state(
            chosen.anchors(posed, rest_tips, 0 * chosen.at_guides(rest_tips)), style
        )
        start = replace(start, skin_velocity=start.velocity)

        def frame() -> np.ndarray:
            acceleration = forces.acceleration_at(
                depsgraph, style, chosen.at_guides(posed.points), fur.coat.size
            )
            state = guides.step(start, chosen.anchors(posed, rest_tips, acceleration), style, 1 / 60)
            return strand_shape.clamp_to_hemisphere(rest_tips + chosen.at_vertices(state.bend), posed.normals)

        return frame

    def whole_update() -> None:
        depsgraph.scene.frame_current += 1
        fur.update(skin, depsgraph)

    shipped = guides.Guides(fur.coat)
    jobs = {
        f"{len(shipped.at_guides(rest_tips)):,} guides, as shipped": simulation(shipped),
        "a guide for every triangle": simulation(guides.Guides(fur.coat, len(fur.coat.triangles))),
        "whole update, with skin frames": whole_update,
    }
    print(f"One frame of motion under gravity and wind, {len(fur.coat.triangles):,} triangles, CPU time")
    for name, elapsed in _fastest(jobs, 30, time.process_time).items():
        print(f"  {name:32}{elapsed:9.1f} ms{elapsed * 0.06:7.2f} of a 60 fps frame")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--width", type=int, default=800)
    parser.add_argument("--rounds", type=int, default=4, help="of drawing; 0 measures the guides alone")
    arguments = parser.parse_args()
    skin = _fox()
    bpy.ops.object.effector_add(type="WIND", rotation=(1.2, 0, 0))
    depsgraph = bpy.context.evaluated_depsgraph_get()
    fur = LiveFur(skin.evaluated_get(depsgraph))
    fur.update(skin.evaluated_get(depsgraph), depsgraph)
    _measure_guides(fur, skin.evaluated_get(depsgraph), depsgraph)
    if arguments.rounds:
        _measure_drawing(fur, depsgraph, arguments.width, arguments.rounds)


if __name__ == "__main__":
    main()
    print(end="", flush=True)
    os._exit(0)  # the bpy module can hang while it shuts down
