"""The tiny animal with a shaggy head, from its .blend to the viewport."""

import shutil
from dataclasses import replace
from functools import partial

import bpy
import numpy as np
import pytest
import tiny_animal
import torch
from command_line import neuralpets, refusal
from mathutils import Vector
from PIL import Image
from scipy.spatial import KDTree

import neuralpets_addon
from neuralpets import api
from neuralpets.dynamics.posing import HairDeformer
from neuralpets.dynamics.training import DynamicsTraining, nearest_tracked
from neuralpets.dynamics.views import poses_with_past
from neuralpets.io.images import read_exr
from neuralpets.volume.build import hair_corners
from neuralpets_addon import versions
from neuralpets_addon.motion.rig import store_map
from neuralpets_addon.scene.geometry import read_positions
from neuralpets_addon.scene.history import STRENGTH
from neuralpets_core.dynamics.history import with_past
from neuralpets_core.formats.sequences import SequenceFolder
from neuralpets_core.motion.figure import LEG_NAMES

SMALL = ("--views=18", "--held-out-views=6", "--size=64", "--held-out-samples=16", "--actions=Walk")
# Three training seeds give 0.71 to 0.74, and 0.25 to 0.27 dB. The faults give over 1, and at most 0.01 dB.
MAX_CHAMFER_RATIO, MIN_PSNR_GAIN = 0.82, 0.15
FAULTS = {
    "frozen": lambda pose: replace(pose, swing=pose.swing * (1, 0)),
    "reversed": lambda pose: replace(pose, swing=pose.swing * (1, -1)),
    "three frames late": lambda pose: replace(pose, past=pose.past[(np.arange(len(pose.past)) - 3).clip(0)]),
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("shaggy")
    tiny_animal.create(strands=2500)
    curves = bpy.data.objects["Fur"].data
    curves.remove_curves(indices=np.flatnonzero(read_positions(curves)[::4, 1] > -0.55).tolist())
    points = read_positions(curves).reshape(len(curves.curves), -1, 3)
    curves.attributes["position"].data.foreach_set("vector", (4 * points - 3 * points[:, :1]).ravel())
    bpy.context.scene.frame_end = 40
    versions.assign_action(bpy.data.objects["Rig"], bpy.data.actions["Look"])
    tiny_animal.save(folder / "shaggy.blend")
    training = ("--steps", 150, "--resolution", 40, "--dynamics-steps", 180)
    neuralpets(
        "convert", folder / "shaggy.blend", "-o", folder / "shaggy.pet", "--dynamics", *SMALL, *training
    )
    return folder


def first_take(dataset):
    files, bones = SequenceFolder(dataset.folder), len(dataset.skeleton.names)
    take = files.read(bones).takes[0]
    return files, take, files.read_frames(0, take, bones)


def add_knees(rig):
    """Play needs them. The old bones keep their rest matrices, so the pet still fits."""
    bpy.context.view_layer.objects.active = rig
    bpy.ops.object.mode_set(mode="EDIT")
    legs = dict(zip(LEG_NAMES, ("Front.L", "Front.R", "Hind.L", "Hind.R"), strict=True))
    for name in legs.values():
        leg, shin = rig.data.edit_bones[name], rig.data.edit_bones.new(f"Shin {name}")
        shin.parent, shin.head, shin.tail = leg, leg.center, leg.tail + Vector((0, 0.05, 0))
        leg.tail = shin.head
    bpy.ops.object.mode_set(mode="OBJECT")
    store_map(rig, {part: (name, f"Shin {name}") for part, name in legs.items()})


def test_the_clouds_flow_into_each_other_and_the_masks_show_the_hair(folder):
    dataset = api.read_dataset(folder / "shaggy.dataset")
    files, take, frames = first_take(dataset)
    fastest = int(
        np.linalg.norm(frames.forward, axis=1).reshape(len(frames.counts), -1).mean(axis=1).argmax()
    )
    now, following = frames.cloud(fastest), KDTree(frames.points[frames.cloud(fastest + 1)])
    still, flowed = (
        following.query(frames.points[now] + share * frames.forward[now])[0].mean() for share in (0, 1)
    )
    assert take.held_out and flowed < 0.8 * still
    mask, rgba = (
        read_exr(path, 64, 64) for path in (files.mask(dataset.views[0].image), dataset.views[0].image)
    )
    assert (mask[..., 0] <= rgba[..., 3] + 0.01).all() and 0.2 < mask[..., 0].sum() / rgba[
        ..., 3
    ].sum() < 0.98


def chamfer_ratio(pet, training):
    """Squared Chamfer distance to the held-out take's clouds, over that of hair fixed to the skin."""
    hair, take = HairDeformer(pet.dynamics, torch.device("cpu")), training.takes[0]
    rest, freedom = np.split(training.resting.cloud[:4096, [0, 1, 2, 6]], [3], axis=1)
    tracked, weights = nearest_tracked(training.resting, rest)
    errors = np.zeros(2)
    for frame in range(6, 40, 3):
        pose = api.Pose(take.frames.world_from_rig[frame], take.frames.rig_from_bone[frame])
        state = hair.state(with_past(pose, frame, partial(take.past.take, axis=0, mode="clip")))
        displacements = hair.model.decoder.displacements(state).numpy()[tracked, :3]
        moved = rest + freedom * np.einsum("nk,nkc->nc", weights, displacements)
        captured = take.clouds[frame, :, :3].numpy()
        for index, points in enumerate((moved, rest)):
            distances = KDTree(points).query(captured)[0], KDTree(captured).query(points)[0]
            errors[index] += np.square(distances).mean()
    return errors[0] / errors[1]


@pytest.fixture(scope="module")
def trained(folder):
    pet, dataset = api.load_pet(folder / "shaggy.pet"), api.read_dataset(folder / "shaggy.dataset")
    return pet, dataset, DynamicsTraining.of(pet, dataset, api.Renderer(pet).kernels)


def psnr_gain(pet, dataset):
    with_, without = (api.evaluate(each, dataset).scores.psnr for each in (pet, replace(pet, dynamics=None)))
    return with_ - without


def test_dynamics_improve_the_hair_and_the_picture_on_held_out_motion(trained):
    pet, dataset, training = trained
    assert training.takes[0].take.held_out
    assert chamfer_ratio(pet, training) < MAX_CHAMFER_RATIO
    assert psnr_gain(pet, dataset) > MIN_PSNR_GAIN


@pytest.mark.parametrize("fault", FAULTS)
def test_broken_dynamics_fail_both_bounds(trained, fault, monkeypatch):
    pet, dataset, training = trained
    state = HairDeformer.state
    monkeypatch.setattr(HairDeformer, "state", lambda self, pose: state(self, FAULTS[fault](pose)))
    assert chamfer_ratio(pet, training) > MAX_CHAMFER_RATIO
    assert psnr_gain(pet, dataset) < MIN_PSNR_GAIN


def test_strength_scales_the_state_of_the_hairs_own_corners(trained):
    pet, dataset, _ = trained
    assert torch.equal(hair_corners(pet.volume), pet.dynamics.corners.sort().values)
    renderer, view = api.Renderer(pet), dataset.views[1]
    pose = poses_with_past(pet, dataset)[view.pose]
    calm, half, full = (renderer.hair.state(replace(pose, swing=np.array([0, s]))) for s in (0, 0.5, 1))
    assert torch.equal(calm, renderer.hair.model.calm) and torch.allclose(half, (calm + full) / 2, atol=1e-6)


def test_render_gives_a_frame_alone_as_it_does_in_a_range(folder, tmp_path):
    scene, pet = folder / "shaggy.blend", api.load_pet(folder / "shaggy.pet")
    pictures = [
        np.asarray(Image.open(api.render(each, scene, tmp_path / str(n), frames=frames)[-1]))
        for n, (each, frames) in enumerate(
            ((pet, range(1, 5)), (pet, [4]), (replace(pet, dynamics=None), [4]))
        )
    ]
    assert np.array_equal(pictures[0], pictures[1]) and not np.array_equal(pictures[1], pictures[2])


def test_the_overlay_swings_alike_when_scrubbed_and_follows_edits_and_the_slider(folder):
    from live_session import camera_view, settled

    from neuralpets_addon.groom.offscreen import start_gpu
    from neuralpets_addon.live import binding
    from neuralpets_addon.play.session import Session

    bpy.ops.wm.open_mainfile(filepath=str(folder / "shaggy.blend"))
    start_gpu()
    neuralpets_addon.register()
    try:
        rig, scene = bpy.data.objects["Rig"], bpy.context.scene
        binding.bind(rig, folder / "shaggy.pet")

        def shown(*frames):
            for frame in frames:
                scene.frame_set(frame)
                (feed,) = settled(camera_view())
            return feed.shown

        played = shown(1, 2, 3, 4)
        assert played.request.pose.past is not None and len(bpy.data.scenes) == 1
        assert np.array_equal(shown(90, 4).pictures[0].rgba, played.pictures[0].rgba)
        rig.neuralpets.swing = 0
        assert rig[STRENGTH] == 0 and not np.array_equal(shown(4).pictures[0].rgba, played.pictures[0].rgba)
        for curve in versions.action_fcurves(rig.animation_data.action):
            curve.keyframe_points[0].co.y += 0.1
        rig.animation_data.action.update_tag()
        bpy.context.view_layer.update()
        assert not np.array_equal(shown(4).request.pose.past, played.request.pose.past)

        add_knees(rig)
        session = Session([rig])
        session.pack.steer(1, 0, "run")
        for _ in range(30):
            session.advance(1 / 24)
        (feed,) = settled(camera_view())
        session.finish()
        assert (
            np.linalg.norm(feed.request.pose.past[-1, 0, :3, 3] - feed.request.pose.past[-9, 0, :3, 3]) > 0.3
        )
    finally:
        neuralpets_addon.unregister()


@pytest.mark.slow
def test_a_stopped_capture_and_training_go_on(folder, tmp_path):
    copy = shutil.copytree(folder / "shaggy.dataset", tmp_path / "copy")
    (copy / "masks" / "00007.exr").unlink()
    neuralpets("capture", folder / "shaggy.blend", "-o", copy, "--dynamics", *SMALL)
    again, first = (
        read_exr(each / "masks" / "00007.exr", 64, 64) for each in (copy, folder / "shaggy.dataset")
    )
    np.testing.assert_allclose(again, first, atol=0.02)
    settings, stages = api.TrainingSettings(steps=12, resolution=40), []

    def stop(progress):
        if progress.stage == "Training" and progress.done == 5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        api.train(copy, tmp_path / "x.pet", settings, refine=folder / "shaggy.pet", report=stop)
    api.train(copy, tmp_path / "x.pet", settings, resume=True, report=lambda each: stages.append(each.stage))
    assert "Resuming at step 5" in stages and api.describe(tmp_path / "x.pet")["dynamics"]


def test_what_has_no_moving_hair_is_refused(folder, tmp_path):
    assert '"Body" is no Hair Curves' in refusal(
        "capture", folder / "shaggy.blend", "-o", tmp_path / "a", "--dynamics", "--hair", "Body"
    )
    copy = shutil.copytree(folder / "shaggy.dataset", tmp_path / "copy")
    (copy / "sequences.json").unlink()
    assert "Capture the animal with --dynamics" in refusal(
        "dynamics", "train", copy, "-o", tmp_path / "x.pet"
    )


@pytest.mark.slow
def test_blenders_own_hair_dynamics_are_captured(tmp_path):
    tiny_animal.create("particles", strands=300, actions=False)
    system = bpy.data.objects["Body"].particle_systems[0]
    system.settings.hair_length, system.use_hair_dynamics = 0.25, True
    tiny_animal.save(tmp_path / "a.blend")
    neuralpets(
        "capture",
        tmp_path / "a.blend",
        "-o",
        tmp_path / "a",
        "--dynamics",
        "--views",
        5,
        "--held-out-views",
        2,
        "--size",
        96,
    )
    dataset = api.read_dataset(tmp_path / "a")
    files, take, frames = first_take(dataset)
    # The hair sags from its groom, and the render shows it where the cloud has it.
    assert frames.points[frames.cloud(0), 2].mean() < files.read_hair().points[..., 2].mean() - 0.01
    for view in dataset.views[:2]:
        y, x = np.nonzero(read_exr(files.mask(view.image), 96, 96)[..., 0])
        pixels = view.camera.project(frames.points[frames.cloud(take.views[view.image.stem])])[0]
        assert np.percentile(KDTree(pixels).query(np.c_[x, y] + 0.5)[0], 95) < 2
