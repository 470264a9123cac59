import json
import random
import shutil
from dataclasses import replace

import numpy as np
import pytest
import tiny_animal
import torch
from PIL import Image

from neuralpets import api
from neuralpets.cli import main
from neuralpets.io.images import read_view
from neuralpets.layouts.dfa_reading import _choose_views
from neuralpets_core.animal import posed_vertices

OWN_FILES = shutil.ignore_patterns("dataset.json", "animal.npz", "views", "*.exr", "0*.npz")
TRAINING, MIN_PSNR = api.TrainingSettings(steps=200, resolution=48, representation="volume"), 27


def captured(folder, layout, *options):
    rig = tiny_animal.create()
    rig.scale, rig.rotation_euler.z, rig.location.x = (3, 3, 3), 1, 2
    model = tiny_animal.save(folder / "tiny.blend")
    assert main(["capture", str(model), "-o", str(folder / "both"), "--layout", layout, *options]) == 0
    return api.read_dataset(folder / "both")


@pytest.fixture(scope="module")
def own(tmp_path_factory):
    return captured(tmp_path_factory.mktemp("dfa"), "dfa", "--views=30", "--views-per-pose=8", "--size=64")


@pytest.fixture
def dfa(own, tmp_path):
    return shutil.copytree(own.folder, tmp_path / "dfa", ignore=OWN_FILES)


# These three read the files as Artemis does, without our own readers.
def matrices(path):
    z, x, y, position = np.loadtxt(path).reshape(-1, 4, 3).transpose(1, 0, 2)
    return np.concatenate([np.stack([x, y, z, position], axis=2), np.tile([0, 0, 0, 1], (len(x), 1, 1))], 1)


def intrinsics(dfa):
    blocks = (dfa / "Intrinsic.inf").read_text().strip().split("\n\n")
    return np.array([np.loadtxt(block.splitlines()[1:]) for block in blocks])


def posed_voxels(dfa, bones_file):
    """Every 50th voxel, as homogeneous points."""
    points, bones, weights = (
        torch.load(dfa / "volumes" / name, weights_only=True).numpy()[::50]
        for name in ("coords_init.pth", "volume_indices.pth", "volume_weights.pth")
    )
    world_from_rest = matrices(bones_file) @ np.linalg.inv(matrices(dfa / "bones/Bones_0000.inf"))
    return np.einsum("nk,nkij,nj->ni", weights, world_from_rest[bones], np.c_[points, np.ones(len(points))])


def test_the_files_mean_what_the_published_layout_says(dfa):
    assert (dfa / "sequences").read_text() == "poses 4\n" and len(list(dfa.glob("img/poses/*/*"))) == 64
    posed = posed_voxels(dfa, dfa / "bones/poses/Bones_0001.inf")
    projected = (posed @ np.linalg.inv(matrices(dfa / "CamPose.inf")[5]).T)[:, :3] @ intrinsics(dfa)[5].T
    x, y = np.rint(projected[:, :2] / projected[:, 2:]).astype(int).T  # pixel centres are whole numbers
    alpha = np.asarray(Image.open(dfa / "img/poses/1/img_0005_alpha.png"))
    reached = np.zeros(alpha.shape, bool)
    reached[y, x] = True
    assert (alpha[y, x] > 0).mean() > 0.98 and reached[alpha > 200].mean() > 0.98
    assert np.load(dfa / "bones/bone_parents.npy").tolist() == [-1, 0, 1, 1, 1, 1, 1, 1]


def test_the_radius_is_the_half_extent_of_the_largest_pose_on_each_axis(dfa):
    radius = np.loadtxt(dfa / "volumes/radius.txt")
    extents = [np.ptp(posed_voxels(dfa, path)[:, :3], axis=0) for path in dfa.glob("bones/**/*.inf")]
    ratio = 2 * radius / np.max(extents, axis=0)
    assert radius.shape == (3,) and len(extents) == 5 and ratio.min() > 1 and ratio.max() < 1.15


def test_cameras_read_back_the_same_from_a_new_export_and_from_one_of_release_0_1_0(own, dfa):
    def centres():
        return [view.camera.centre for view in api.open_dataset(dfa).views]

    assert {view.camera.centre for view in own.views} == {(32, 32)}
    np.testing.assert_allclose(intrinsics(dfa)[:, :2, 2], 31.5)
    np.testing.assert_allclose(centres(), 32)
    (dfa / "volumes/radius.txt").write_text("1.5e0 2 3")
    np.testing.assert_allclose(centres(), 32)
    (dfa / "volumes/radius.txt").unlink()
    np.testing.assert_allclose(centres(), 32)

    text = (dfa / "Intrinsic.inf").read_text()
    (dfa / "Intrinsic.inf").write_text(text.replace("31.500000000", "32.000000000"))
    (dfa / "volumes/radius.txt").write_text("4.125000000\n")
    np.testing.assert_allclose(centres(), 32)
    (dfa / "volumes/radius.txt").write_text("4.125 2")
    with pytest.raises(api.PetError, match=r"radius\.txt.*2 numbers"):
        centres()


@pytest.mark.slow
def test_a_pet_trains_without_a_mesh(own, dfa, tmp_path):
    dataset = api.open_dataset(dfa)
    assert dataset.skin_is_hull and [view.held_out for view in dataset.views].count(True) == 2
    view = next(view for view in dataset.views if view.image.match("1/img_0005.png"))
    np.testing.assert_allclose(read_view(view)[..., 3], read_view(own.views[13])[..., 3], atol=0.004)
    assert np.abs(read_view(view) - read_view(own.views[13])).mean() < 0.001
    hull, skin = posed_vertices(dataset.skeleton, dataset.skin, dataset.poses[1]), own.poses[1].vertices
    np.testing.assert_allclose([hull.min(0), hull.max(0)], [skin.min(0), skin.max(0)], atol=0.45)
    evaluation = api.train(dfa, tmp_path / "a.pet", TRAINING).evaluation
    assert evaluation.held_out and evaluation.scores.psnr > MIN_PSNR
    assert api.evaluate(tmp_path / "a.pet", dfa) == evaluation and api.describe(dfa)["layout"] == "dfa"


def with_cameras_half_a_pixel_off(dataset):
    views = (replace(view, camera=replace(view.camera, centre=(31.5, 31.5))) for view in dataset.views)
    return replace(dataset, views=tuple(views))


def with_one_pose_for_all_frames(dataset):
    return replace(dataset, poses=dataset.poses[:1] * len(dataset.poses))


@pytest.mark.slow
@pytest.mark.parametrize("fault", [with_cameras_half_a_pixel_off, with_one_pose_for_all_frames])
def test_a_misread_dataset_scores_below_the_bound(dfa, tmp_path, fault):
    dataset = api.open_dataset(dfa)
    api.train(fault(dataset), tmp_path / "a.pet", TRAINING)
    assert api.evaluate(tmp_path / "a.pet", dataset).scores.psnr < MIN_PSNR


def test_the_variants_in_the_wild_read_the_same(dfa):
    before = api.open_dataset(dfa)
    pixels = read_view(before.views[0])
    for name in ("CamPose.inf", "Intrinsic.inf", "sequences"):
        (dfa / name).write_bytes((dfa / name).read_text().replace("\n", " \r\n").encode("utf-8-sig"))
    parents = np.load(dfa / "bones/bone_parents.npy")
    np.save(dfa / "bones/bones_parents.npy", parents.clip(0).astype(float))
    (dfa / "bones/bone_parents.npy").unlink()
    image, matte = before.views[0].image, before.views[0].matte
    Image.open(image).save(image.with_suffix(".jpg"), quality=100, subsampling=0)
    image.unlink()
    Image.fromarray(np.asarray(Image.open(matte)).astype(np.uint16) * 257).save(matte)
    after = api.open_dataset(dfa)
    np.testing.assert_allclose(read_view(after.views[0]), pixels, atol=0.03)
    assert after.skeleton.parents.tolist() == before.skeleton.parents.tolist()


class CodeRunningPickle:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return open, (str(self.path), "w")


def test_no_file_runs_code_leaves_the_folder_or_asks_for_all_memory(dfa, tmp_path):
    (dfa / "sequences").write_text("../../elsewhere 4")
    with pytest.raises(api.PetError, match="not the name of a folder"):
        api.open_dataset(dfa)
    (dfa / "sequences").write_text("poses 99999999999")
    with pytest.raises(api.PetError, match="more than 50,000 frames"):
        api.open_dataset(dfa)
    (dfa / "sequences").write_text("poses 4")
    for content, cause in (
        (CodeRunningPickle(tmp_path / "ran"), "plain tensor"),
        (torch.ones(1).expand(10**11, 3), "larger"),
    ):
        torch.save(content, dfa / "volumes/coords_init.pth")
        with pytest.raises(api.PetError, match=cause):
            api.open_dataset(dfa)
    assert not (tmp_path / "ran").exists()


def test_a_missing_or_truncated_file_is_named(dfa):
    names = ["CamPose.inf", "Intrinsic.inf", "sequences", "bones/Bones_0000.inf", "bones/bone_parents.npy"]
    names += ["bones/poses/Bones_0002.inf", "img/poses/0/img_0001.png", "img/poses/0/img_0001_alpha.png"]
    rng = random.Random(0)
    for path in [*(dfa / name for name in names), dfa / "volumes/coords_init.pth"]:
        whole = path.read_bytes()
        for length in (None, rng.randrange(min(len(whole) - 2, 30))):
            path.unlink() if length is None else path.write_bytes(whole[:length])
            with pytest.raises(api.PetError, match=path.name):
                for view in api.open_dataset(dfa).views:
                    read_view(view)
        path.write_bytes(whole)


@pytest.mark.parametrize(
    ("frames", "cameras", "max_views"), [(300, 36, 480), (4, 8, 480), (9, 1, 5), (1, 36, 10)]
)
def test_chosen_views_fill_the_budget_and_exclude_the_held_out_ones(frames, cameras, max_views):
    chosen = _choose_views(frames, cameras, max_views)
    training, held_out = ({(f, c) for f, c, held in chosen if held == side} for side in (False, True))
    assert len(training) + len(held_out) == len(chosen) and held_out and not training & held_out
    assert 0.8 * min(max_views, frames * cameras) <= len(training) <= max_views
    assert held_out == {(f, c) for f, c, held in _choose_views(frames, cameras, 1) if held}


def test_nerf_cameras_look_down_minus_z_at_one_pose(tmp_path):
    dataset = captured(tmp_path, "nerf", "--views=3", "--size=48")
    record = json.loads((dataset.folder / "transforms.json").read_text())
    assert len(dataset.poses) == 1 and len(record["frames"]) == 3
    focal = record["w"] / 2 / np.tan(record["camera_angle_x"] / 2)
    assert focal == pytest.approx(record["fl_x"])
    for frame in record["frames"]:
        matrix = np.array(frame["transform_matrix"])
        right, up, back = ((dataset.poses[0].vertices - matrix[:3, 3]) @ matrix[:3, :3]).T
        x, y = record["cx"] + focal * right / -back, record["cy"] - focal * up / -back
        alpha = np.asarray(Image.open(dataset.folder / frame["file_path"]))[..., 3]
        assert back.max() < 0 and alpha[y.astype(int), x.astype(int)].mean() > 180
