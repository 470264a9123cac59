"""Rigs, scenes and systems as people have them, from the file to the pet's picture."""

import ast
import os
import subprocess
import sys
from pathlib import Path

import bpy
import numpy as np
import pytest
import tiny_animal
from command_line import command
from PIL import Image

from neuralpets import api
from neuralpets.io.images import over, read_view
from neuralpets.pipeline.groom import groom
from neuralpets_addon import versions
from neuralpets_addon.capture.run import capture_model
from neuralpets_addon.scene.overrides import set_known
from neuralpets_core.animal import Pose
from neuralpets_core.geometry.raster import rasterise

ADDON = Path(versions.__file__).parent


MIN_IOU = 0.85
SLOW_RIGS = [
    "Deer.glb",
    "Horse.fbx",
    "Husky.glb",
    "Pug.blend",
    "fox-animations.glb",
    "fox-cat.glb",
    "fox-dog.glb",
]


def convert_briefly(model, folder, steps=40):
    """The dataset, and a renderer of the pet."""
    views = api.CaptureSettings(8, 2, 96, samples=2, held_out_samples=8)
    training, reports = api.TrainingSettings(steps=steps, resolution=96), []
    made = api.convert(
        model, folder / "a.pet", capture_settings=views, training_settings=training, report=reports.append
    )
    assert any(report.stage == "Checking the rig" for report in reports)
    return api.read_dataset(made.dataset), api.Renderer(api.load_pet(made.trained.pet))


def outline_ious(dataset, alpha_of):
    """Intersection over union with Cycles' alpha, in each held-out view."""
    views = [view for view in dataset.views if view.held_out]
    pairs = [(alpha_of(dataset.poses[view.pose], view.camera), read_view(view)[..., 3]) for view in views]
    return [np.minimum(*pair).sum() / np.maximum(*pair).sum() for pair in pairs]


def assert_outline_matches_cycles(dataset, renderer):
    """The control is a pet that ignores its pose."""

    def posed(pose, camera):
        return renderer.render(renderer.pose(pose), camera).rgba[..., 3]

    def at_rest(pose, camera):
        return posed(Pose(pose.world_from_rig, dataset.skeleton.rig_from_bone), camera)

    assert min(outline_ious(dataset, at_rest)) < MIN_IOU < min(outline_ious(dataset, posed))


@pytest.mark.parametrize("scale", [0.01, pytest.param(100, marks=pytest.mark.slow)])
def test_the_pet_follows_an_untidy_rig(tmp_path, scale):
    rig = tiny_animal.create(fur="none")
    body = bpy.data.objects["Body"]
    bpy.ops.object.mode_set(mode="EDIT")
    root = rig.data.edit_bones["Spine"].parent = rig.data.edit_bones.new("Root")
    root.tail, root.use_deform = (0, 1, 0), False
    bpy.ops.object.mode_set(mode="OBJECT")
    rig.scale, rig.rotation_euler.z = [scale] * 3, np.pi
    rig.data.bones["Tail"].bbone_segments, rig.pose.bones["Tail"].bbone_curveoutx = 8, 0.4
    body.vertex_groups.new(name="No such bone").add(range(100), 1, "ADD")
    for group in body.vertex_groups:
        group.add([5, 6], 0.3, "ADD")
        group.remove([7, 8])
    for kind in ("MIRROR", "SUBSURF"):
        set_known(body.modifiers.new(kind, kind), render_levels=1)
        body.modifiers.move(len(body.modifiers) - 1, 0)
    tiny_animal.add_ball("Eye", 0.12, (0, 0.1, 0), parent=rig, parent_type="BONE", parent_bone="Head")
    assert_outline_matches_cycles(*convert_briefly(tiny_animal.save(tmp_path / "a.blend"), tmp_path))


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["cat", "wolf", "horse"])
def test_rigify_animals_convert_with_fur(tmp_path, kind):
    script = Path(__file__).parent / "addon" / "capture" / "rigify_animal.py"
    subprocess.run([sys.executable, script, kind, tmp_path / "bald.blend"], check=True)
    groom(tmp_path / "bald.blend", tmp_path / f"{kind}.blend", strands=6000, length=0.08, smooth=False)
    dataset, renderer = convert_briefly(tmp_path / f"{kind}.blend", tmp_path, steps=200)
    assert_outline_matches_cycles(dataset, renderer)

    def bare_skin(pose, camera):
        corners = camera.project(pose.vertices)[0][dataset.skin.triangles]
        covered = np.zeros((camera.height, camera.width))
        covered.flat[rasterise(corners, camera.width, camera.height).pixels] = 1
        return covered

    assert max(outline_ious(dataset, bare_skin)) < MIN_IOU  # so a pet that lost its fur would fail


@pytest.mark.parametrize(
    "name", ["KhronosFox.glb", *(pytest.param(name, marks=pytest.mark.slow) for name in SLOW_RIGS)]
)
def test_public_rigs_convert(shared_data, tmp_path, name):
    assert_outline_matches_cycles(*convert_briefly(shared_data / "rigs" / name, tmp_path))


def test_soft_fur_has_no_fringe_over_black_or_white(converted, tmp_path):
    scene, pet = converted / "tiny ü.blend", api.load_pet(converted / "tiny.pet")
    (drawn,) = api.render(pet, scene, tmp_path, frames=[2])
    with api.Shot(scene, pet.skeleton, pet.skin_parts) as shot:
        shot.render_cycles(2, tmp_path / "cycles.png", samples=256)
    drawn, wanted = (np.asarray(Image.open(path)) / 255 for path in (drawn, tmp_path / "cycles.png"))
    soft = (wanted[..., 3] > 0.05) & (wanted[..., 3] < 0.8)
    twice_multiplied = drawn * np.dstack([drawn[..., 3] ** (1 / 2.2)] * 3 + [np.ones(soft.shape)])
    for grey in (0, 1):
        bias, fringed = (
            (over(each, grey) - over(wanted, grey))[soft].mean() for each in (drawn, twice_multiplied)
        )
        assert abs(bias) < 0.025 < abs(fringed)


def test_a_missing_hdri_is_named_before_any_rendering(tmp_path):
    tiny_animal.create(fur="none")
    tree = bpy.context.scene.world.node_tree
    sky = tree.nodes.new("ShaderNodeTexEnvironment")
    sky.image = bpy.data.images.new("sky", 4, 4)
    sky.image.source, sky.image.filepath = "FILE", str(tmp_path / "dusk.hdr")
    tree.links.new(sky.outputs[0], tree.nodes["Background"].inputs["Color"])
    with pytest.raises(api.PetError, match=r"missing: .*dusk\.hdr"):
        capture_model(tiny_animal.save(tmp_path / "a.blend"), tmp_path / "a", api.CaptureSettings())
    assert not (tmp_path / "a").exists()


def test_any_letters_pass_through_a_console_that_is_not_utf8(tmp_path):
    rig = tiny_animal.create(fur="none")
    rig.name, rig.data.bones["Spine"].name, bpy.data.actions["Look"].name = "狐", "尾 ü", "狐|見る/ü"
    (folder := tmp_path / "動 物").mkdir()
    words = ["capture", tiny_animal.save(folder / "きつね.blend"), "-o", folder / "絵", "--actions", "見る/ü"]
    result = subprocess.run(
        command(*words, "--views=2", "--views-per-pose=1", "--held-out-views=0", "--size=16"),
        env=os.environ | {"PYTHONIOENCODING": "cp1252"},
        capture_output=True,
    )
    assert result.returncode == 0 and b"\\u7d75: 2 training" in result.stdout, result.stderr
    dataset = api.read_dataset(folder / "絵")
    assert "尾 ü" in dataset.skeleton.names and dataset.views[1].label.startswith("狐|見る/ü")


def test_what_some_blenders_or_graphics_drivers_lack_is_never_used_directly():
    """A raw GPUShader fails on Vulkan and Metal, which cannot be run here. The rest went in Blender 5."""
    uses = set()
    for path in ADDON.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_bytes())):
            text = ast.unparse(node) if isinstance(node, ast.Attribute | ast.Constant) else ""
            if isinstance(node, ast.Call):  # as a type's name, GPUShader does no harm
                text = f"{ast.unparse(node.func)}()"
            gone = text.endswith((".GPUShader()", "action.fcurves", "scene.node_tree", "EEVEE_NEXT'"))
            if gone or text.endswith(".create_from_info"):
                uses.add((path.name, text.rsplit(".")[-1]))
    assert {use for use in uses if use[0] != "versions.py"} == {
        ("compositor.py", "create_from_info"),
        ("shell_shader.py", "create_from_info"),
    }
