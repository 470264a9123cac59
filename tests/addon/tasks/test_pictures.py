"""Compare with Cycles, and final frames."""

from dataclasses import replace

import bpy
import numpy as np
import pytest
import tiny_animal
from live_session import camera_view, drawn, finished, wait_for
from PIL import Image

from neuralpets_addon.final.reference import set_reference_camera
from neuralpets_addon.groom.offscreen import OffscreenTarget
from neuralpets_addon.live.compositor import OVERLAY_GAMMA
from neuralpets_addon.scene.camera import read_camera
from neuralpets_addon.scene.cycles import render_still, save_render
from neuralpets_addon.scene.overrides import set_known
from neuralpets_addon.tasks.rendering import CyclesComparison
from neuralpets_addon.tasks.task import tasks


def add_floor_and_ball():
    floor = bpy.data.meshes.new("Floor")
    floor.from_pydata([(-9, -9, 0), (9, -9, 0), (9, 9, 0), (-9, 9, 0)], [], [(0, 1, 2, 3)])
    tiny_animal.add_object("Floor", floor)
    tiny_animal.add_ball("Ball", 0.15, (0.8, -0.4, 0.85), colour=(0, 0, 1))


def picture(path):
    return np.asarray(Image.open(path).convert("RGB")) / 255


@pytest.mark.parametrize("kind", ["PERSP", "ORTHO"])
def test_cycles_is_given_any_part_of_a_view(rig, kind):
    bpy.context.scene.camera.data.type = kind
    expected = replace(camera_view().camera().resized(300, 200), width=40, height=70, centre=(-130.0, 220.0))
    set_reference_camera(expected)
    points = np.random.default_rng(0).uniform(-1, 1, (20, 3))
    assert read_camera(bpy.context.scene).project(points)[0] == pytest.approx(
        expected.project(points)[0], abs=0.01
    )


def test_compare_holds_an_unkeyed_pose_and_shows_three_ways(bound):
    add_floor_and_ball()
    bpy.context.scene.view_settings.view_transform = "AgX"
    bound.pose.bones["Front.L"].rotation_euler.x = -1.4  # the action has it at 0.6
    shown, view = [], camera_view((96, 96))
    CyclesComparison(bound, view.camera(), lambda: shown.append(True))
    comparison = finished("compare").comparison
    results = comparison.results
    assert shown and results["psnr"] > 22 and results["cycles_seconds"] > results["pet_seconds"] > 0
    alpha = np.asarray(Image.open(results["cycles_picture"]))[..., 3] / 255
    bpy.data.objects["Floor"].hide_render = bpy.data.objects["Ball"].hide_render = True
    assert alpha.sum() == pytest.approx(drawn(view)[..., 3].sum(), rel=0.03)

    height, width = alpha.shape
    canvas, bounds = OffscreenTarget(2 * width, height), (0, 0, 2 * width, height)

    def drawn_in(mode):
        with canvas.cleared():
            comparison.draw(bounds[2:], bounds, mode, 0.5)
        return canvas.pixels()[::-1, :, :3] ** (1 / OVERLAY_GAMMA)

    cycles, pet, difference = comparison.pictures.values()
    assert drawn_in("SIDE_BY_SIDE") == pytest.approx(np.hstack([cycles, pet]), abs=0.004)
    middle = np.s_[:, width // 2 : width // 2 + width]
    assert drawn_in("DIFFERENCE")[middle] == pytest.approx(difference, abs=0.004)
    wiped, gap = drawn_in("WIPE")[middle], 3
    assert wiped[:, : width // 2 - gap] == pytest.approx(cycles[:, : width // 2 - gap], abs=0.004)
    assert wiped[:, width // 2 + gap :] == pytest.approx(pet[:, width // 2 + gap :], abs=0.004)


def test_the_animation_has_the_pet_behind_a_ball_and_over_its_shadow(bound, tmp_path):
    add_floor_and_ball()
    scene = bpy.context.scene
    set_known(scene, frame_start=2, frame_end=4)
    scene.cycles.samples, scene.render.filepath = 32, "//out ü/f_##"
    with pytest.raises(RuntimeError, match="Save the file"):
        bpy.ops.neuralpets.render(animation=True)
    bpy.ops.wm.save_as_mainfile(filepath=str(tmp_path / "shot.blend"))
    scene.frame_set(4)
    references = {}
    for name in ("furry", "empty"):
        render_still()
        save_render(scene, tmp_path / f"{name}.png")
        references[name] = picture(tmp_path / f"{name}.png")
        for part in ("Body", "Nose", "Fur"):
            bpy.data.objects[part].hide_render = name == "furry"
    # Were the camera to see the source, it would now be green.
    bpy.data.materials["Skin"].node_tree.nodes["Principled BSDF"].inputs[0].default_value = (0, 0.5, 0, 1)
    bpy.data.materials["Fur"].node_tree.nodes["Principled BSDF"].inputs[0].default_value = (0, 0.5, 0, 1)

    bpy.ops.neuralpets.render(animation=True)
    wait_for(lambda: tasks["render"].job.progress.done or tasks["render"].job.error)
    finished("render")
    assert sorted(path.name for path in (tmp_path / "out ü").iterdir()) == [
        "f_02.png",
        "f_03.png",
        "f_04.png",
    ]
    frame, furry, empty = picture(tmp_path / "out ü" / "f_04.png"), *references.values()
    fur, ball = furry[..., 0] - furry[..., 2] > 0.2, furry[..., 2] - furry[..., 0] > 0.3
    shadow = (empty - furry).min(axis=2) > 0.1
    shadow &= np.abs(furry[..., 0] - furry[..., 2]) < 0.1
    for part in (fur, ball, shadow):
        assert part.sum() > 30 and np.abs(frame - furry)[part].mean() < 0.06


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["CYCLES", "EEVEE"])
def test_a_still_is_shown_and_writes_nothing_to_the_output_path(bound, tmp_path, engine):
    render = bpy.context.scene.render
    eevee = "BLENDER_EEVEE" if bpy.app.version >= (5, 0, 0) else "BLENDER_EEVEE_NEXT"
    render.engine, render.film_transparent = eevee if engine == "EEVEE" else engine, True
    render.filepath, bpy.context.scene.neuralpets.shadow = f"{tmp_path}/out/", "body"
    bpy.context.scene.eevee.taa_render_samples = 4
    bpy.ops.neuralpets.render()
    finished("render")
    still = np.array(bpy.data.images["Pet Render"].pixels).reshape(64, 64, 4)[::-1]
    live = drawn(camera_view((64, 64)))
    assert np.abs(still - live).mean() < 0.1 * live.mean() and not (tmp_path / "out").exists()
