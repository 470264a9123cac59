"""Whole captures in this process, of scenes and rigs as people make them."""

import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import bpy
import numpy as np
import pytest
import tiny_animal
from mathutils import Matrix, Vector

from neuralpets_addon import versions
from neuralpets_addon.capture.run import capture_model
from neuralpets_addon.scene.cycles import load_exr
from neuralpets_addon.scene.overrides import set_known
from neuralpets_core.capture.pose_sampling import ShapeMeasure
from neuralpets_core.capture.settings import CaptureSettings
from neuralpets_core.errors import PetError
from neuralpets_core.formats.dataset import read_dataset

SMALL = CaptureSettings(views=6, held_out_views=1, size=32, samples=2, held_out_samples=2, views_per_pose=1)


@pytest.fixture
def capture(tmp_path):
    def run(name="dataset", extra_poses=(), model=None, **settings):
        model = model or tiny_animal.save(tmp_path / f"{name}.blend")
        capture_model(model, tmp_path / name, replace(SMALL, **settings), extra_poses, run.reports.append)
        return read_dataset(tmp_path / name)

    run.reports = []
    return run


def assert_images_show_the_poses(dataset):
    """The skin's vertices land on the animal, and nothing shows far from them."""
    for view in dataset.views:
        alpha = load_exr(view.image)[..., 3]
        pixels = view.camera.project(dataset.poses[view.pose].vertices)[0]
        x, y = pixels[((pixels >= 0) & (pixels < view.camera.width)).all(axis=1)].astype(int).T
        assert alpha[y, x].mean() > 0.6
        covered = np.argwhere(alpha > 0.5)[:, ::-1] + 0.5
        assert np.linalg.norm(covered[:, None] - pixels, axis=2).min(axis=1).max() < 0.15 * view.camera.width


def shapes_of(dataset):
    measure = ShapeMeasure(dataset.skin.vertices, dataset.skin.triangles)
    strains = [measure.strain(dataset.skin.vertices, pose.vertices) for pose in dataset.poses]
    return np.array([measure.shape(pose.vertices) for pose in dataset.poses]), max(strains)


def least_gap(shapes):
    return np.linalg.norm(shapes[:, None] - shapes, axis=2)[np.triu_indices(len(shapes), 1)].min()


def test_output_settings_do_not_reach_the_images(capture):
    tiny_animal.create(strands=300)
    plain = capture("plain", views=2)
    tiny_animal.create(strands=300)
    scene = bpy.context.scene
    render = scene.render
    set_known(render.image_settings, media_type="VIDEO", file_format="FFMPEG")
    render.filepath = "//film.mp4"
    render.use_border = render.use_crop_to_border = render.use_stamp = render.use_motion_blur = True
    render.border_max_x, render.resolution_percentage, render.pixel_aspect_x = 0.3, 50, 2
    render.engine, scene.cycles.use_denoising, scene.view_settings.exposure = "BLENDER_WORKBENCH", True, 3
    scene.view_layers.new("Second")
    scene.timeline_markers.new("cut", frame=1).camera = scene.camera
    scene.sequence_editor_create()
    if bpy.app.version < (5, 0, 0):
        scene.use_nodes = True
        scene.node_tree.links.clear()
    odd = capture("odd", views=2)
    for first, second in zip(plain.views, odd.views, strict=True):
        np.testing.assert_array_equal(load_exr(first.image), load_exr(second.image))


@pytest.mark.parametrize(("fur", "scale"), [("curves", 0.01), ("particles", 100)])
def test_floor_and_scaled_parent_and_held_out_poses(capture, fur, scale):
    rig = tiny_animal.create(fur=fur, strands=300)
    rig.parent = tiny_animal.add_object("Root", scale=[scale] * 3, rotation_euler=(0, 0, np.pi))
    tiny_animal.add_ball("Floor", 1, parent=rig.parent, scale=(50, 50, 0.001))
    bpy.data.objects.remove(bpy.context.scene.camera)
    rig.data.pose_position = "REST"
    bpy.data.objects["Body"].hide_viewport = True
    dataset = capture(views=10)
    assert_images_show_the_poses(dataset)
    assert any(view.camera.world_from_camera[2, 3] < 0 for view in dataset.views)
    assert least_gap(shapes_of(dataset)[0]) > 0.003
    assert {view.label.split(",")[0] for view in dataset.views} >= {"rest", "Walk", "Look"}
    sun = bpy.data.objects["Sun"].matrix_world.to_3x3() @ Vector((0, 0, 1))
    np.testing.assert_allclose(dataset.key_light, sun, atol=1e-5)
    assert min(pose.world_from_rig[2, 2] for pose in dataset.poses) < 0.9 * scale  # one has tumbled


def test_unlit_scene_gets_a_studio(capture):
    tiny_animal.create(fur="none")
    bpy.data.objects.remove(bpy.data.objects["Sun"])
    bpy.context.scene.world = None
    pixels = load_exr(capture(views=1).views[0].image)
    assert 0.15 < pixels[..., 0].sum() / pixels[..., 3].sum() < 0.7
    assert any("studio" in report.warning for report in capture.reports)


def test_key_light_of_a_world(capture):
    tiny_animal.create(fur="none")
    bpy.data.objects.remove(bpy.data.objects["Sun"])
    tree, towards = bpy.context.scene.world.node_tree, np.array([0.48, -0.8, 0.36])
    dot = tree.nodes.new("ShaderNodeVectorMath")
    dot.operation, dot.inputs[1].default_value = "DOT_PRODUCT", towards
    tree.links.new(tree.nodes.new("ShaderNodeTexCoord").outputs["Generated"], dot.inputs[0])
    bright = tree.nodes.new("ShaderNodeMath")
    bright.operation = "GREATER_THAN"
    tree.links.new(dot.outputs["Value"], bright.inputs[0])
    tree.links.new(bright.outputs[0], tree.nodes["Background"].inputs["Strength"])
    np.testing.assert_allclose(capture(views=1).key_light, towards, atol=0.02)
    assert not any(report.warning for report in capture.reports)


def test_a_missing_texture_is_named_first_unless_it_is_unused(capture, tmp_path):
    def add_texture(linked):
        tiny_animal.create(fur="none")
        tree = bpy.data.materials["Skin"].node_tree
        node = tree.nodes.new("ShaderNodeTexImage")
        node.image = bpy.data.images.new("coat", 4, 4)
        node.image.source, node.image.filepath = "FILE", str(tmp_path / "coat.png")
        if linked:
            tree.links.new(node.outputs[0], tree.nodes["Principled BSDF"].inputs["Base Color"])

    add_texture(linked=True)
    with pytest.raises(PetError, match=r"missing: .*coat\.png"):
        capture()
    assert not (tmp_path / "dataset").exists()
    add_texture(linked=False)
    assert len(capture(views=1).views) == 2


def test_linked_rig_with_an_override_and_its_missing_library(capture, tmp_path):
    tiny_animal.create(strands=300)
    animal = bpy.data.collections.new("Animal")
    bpy.context.scene.collection.children.link(animal)
    for name in ("Rig", "Body", "Nose", "Fur"):
        animal.objects.link(bpy.data.objects[name])
    library = tiny_animal.save(tmp_path / "library.blend")
    bpy.ops.wm.read_factory_settings(use_empty=True)
    with bpy.data.libraries.load(str(library), link=True) as (_, wanted):
        wanted.collections = ["Animal"]
    scene, linked = bpy.context.scene, wanted.collections[0]
    scene.collection.children.link(linked)
    linked.override_hierarchy_create(scene, bpy.context.view_layer, do_fully_editable=True)
    if linked in scene.collection.children[:]:
        scene.collection.children.unlink(linked)
    dataset = capture()
    assert_images_show_the_poses(dataset)
    assert least_gap(shapes_of(dataset)[0]) > 0.003 and len(dataset.strands.points) == 300
    library.unlink()
    with pytest.raises(PetError, match=r"missing: .*library\.blend"):
        capture("second", model=tmp_path / "dataset.blend")


def test_actions_are_chosen_by_name_and_poses_can_be_supplied(capture):
    tiny_animal.create(fur="none")
    bpy.data.actions["Look"].name = "Rig|Look/ünder"
    nod = {"Head": np.array(Matrix.Rotation(-1.2, 4, "X"))}
    labels = [view.label for view in capture(actions=["look/Ünder"], extra_poses=[nod]).views]
    assert "supplied pose 1" in labels and any("Look/ünder" in label for label in labels)
    assert not any("Walk" in label for label in labels)
    with pytest.raises(PetError, match=r'No action named "Fly".*"Walk"'):
        capture("second", actions=["Fly"])


def test_a_shape_key_in_an_action_makes_a_pose_of_its_own(capture):
    rig = tiny_animal.create(fur="none", actions=False)
    body = bpy.data.objects["Body"]
    body.shape_key_add()
    fat = body.shape_key_add(name="Fat")
    fat.value = 0
    for point in fat.data:
        point.co.x *= 2
    versions.new_action(rig, "Breathe")
    versions.ensure_fcurve(rig, 'pose.bones["Head"].location').keyframe_points.insert(1, 0)
    curve = versions.ensure_fcurve(rig, 'key_blocks["Fat"].value')
    for frame in (0, 1):
        curve.keyframe_points.insert(1 + frame, frame)
    dataset = capture(views=2, held_out_views=0)
    assert dataset.views[1].label == "Breathe, frame 2"
    assert_images_show_the_poses(dataset)


@pytest.mark.parametrize("ik", [False, True])
def test_poses_are_generated_without_actions(capture, ik):
    rig = tiny_animal.create(fur="none", actions=False)
    if ik:
        reach = rig.pose.bones["Tail"].constraints.new("IK")
        reach.target, reach.chain_count = tiny_animal.add_object("Handle", location=(0, 1.0, 0.85)), 1
    dataset = capture()
    shapes, strain = shapes_of(dataset)
    assert least_gap(shapes) > 0.005 and strain <= 0.6
    assert_images_show_the_poses(dataset)
    tails = [np.linalg.inv(pose.rig_from_bone[0]) @ pose.rig_from_bone[2] for pose in dataset.poses]
    assert not ik or np.ptp(tails, axis=0).max() < 0.8  # the handle turns with the animal


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["cat", "wolf", "horse"])
def test_rigify_animals(capture, tmp_path, kind):
    script, model = Path(__file__).with_name("rigify_animal.py"), tmp_path / "rigify.blend"
    subprocess.run([sys.executable, script, kind, model], check=True)
    dataset = capture(model=model, size=128)
    shapes, strain = shapes_of(dataset)
    assert [part.name for part in dataset.skin.parts] == ["Body"]
    assert least_gap(shapes) > 0.005 and strain <= 0.6
    assert_images_show_the_poses(dataset)


@pytest.mark.slow
def test_every_public_rig(capture, shared_data):
    for model in sorted((shared_data / "rigs").iterdir()):
        dataset = capture(model.stem, model=model, size=128)
        assert least_gap(shapes_of(dataset)[0]) > 0.003, model.name
        assert_images_show_the_poses(dataset)
