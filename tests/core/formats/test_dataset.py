import json
import shutil
from dataclasses import replace

import numpy as np
import pytest

from neuralpets_core.animal import Pose, Skeleton, Skin, SkinPart, Strands
from neuralpets_core.camera import Camera
from neuralpets_core.capture.settings import CaptureSettings
from neuralpets_core.errors import PetError
from neuralpets_core.formats.dataset import read_dataset
from neuralpets_core.formats.dataset_arrays import save_animal, save_pose
from neuralpets_core.formats.dataset_folder import DatasetFolder, Manifest, Round, ViewRecord

SKELETON = Skeleton(("root", "tête"), np.array([-1, 0]), np.eye(4), np.stack([np.eye(4)] * 2))
SKIN = Skin((SkinPart("Body", 3),), np.eye(3), np.array([[0, 1, 2]]), np.ones((3, 1), int), np.ones((3, 1)))
NO_FUR = Strands(np.zeros((0, 9, 3)), np.zeros((0, 9)))
CAMERA = Camera(np.eye(4), 8, 6, (10.0, 11.0), (4.0, 3.0), near=0.1)


@pytest.fixture
def files(tmp_path):
    files = DatasetFolder(tmp_path)
    choices = CaptureSettings(views=1, held_out_views=1).render_choices()
    files.write_manifest(Manifest("fox.blend", "", [0, 0, 1], [Round(choices, "", 0, 0, finished=True)]))
    save_animal(files.animal, SKELETON, SKIN, NO_FUR)
    for number in range(2):
        save_pose(files.pose(5 * number), Pose(np.eye(4), SKELETON.rig_from_bone, SKIN.vertices + number))
        files.write_view(number, ViewRecord(CAMERA, 5 * number, bool(number), 4, 1.5, "rest"), b"pixels")
    return files


def test_round_trip(files):
    dataset = read_dataset(files.path)
    assert dataset.skeleton.names == SKELETON.names
    assert [(part.name, part.vertex_count) for part in dataset.skin.parts] == [("Body", 3)]
    assert [(view.pose, view.held_out) for view in dataset.views] == [(0, False), (1, True)]
    assert (dataset.views[1].camera.focal, dataset.views[1].camera.height) == ((10, 11), 6)
    assert (dataset.skin.vertices.dtype, dataset.skin.triangles.dtype) == (np.float32, np.int32)
    np.testing.assert_array_equal(dataset.poses[1].vertices, SKIN.vertices + 1)


def test_every_missing_or_truncated_file_is_named(files):
    for path in sorted(files.path.rglob("*.*")):
        whole = path.read_bytes()
        for length in (None, 0, len(whole) // 2, len(whole) - 1):
            path.unlink() if length is None else path.write_bytes(whole[:length])
            with pytest.raises(PetError, match=path.name):
                read_dataset(files.path)
        path.write_bytes(whole)


def test_altered_bytes_are_refused_or_leave_the_arrays_alone(files):
    random, refused = np.random.default_rng(0), 0
    for path in random.choice(sorted(files.path.rglob("*.*")), 200):
        whole = path.read_bytes()
        altered = bytearray(whole)
        altered[random.integers(len(whole))] ^= int(random.integers(1, 256))
        path.write_bytes(altered)
        try:
            np.testing.assert_array_equal(read_dataset(files.path).skin.vertices, SKIN.vertices)
        except PetError:
            refused += 1
        path.write_bytes(whole)
    assert refused > 120


@pytest.mark.parametrize("value", [None, "text", [], {}, -1, float("nan"), [[1e400]]])
def test_wrong_values_in_a_view_are_refused(files, value):
    record = json.loads(files.record(0).read_text())
    changes = [{name: value} for name in ("camera", "pose", "held_out", "samples", "image_crc32")]
    changes += [
        {"camera": record["camera"] | {name: value}} for name in ("width", "focal", "world_from_camera")
    ]
    for change in changes:
        files.record(0).write_text(json.dumps(record | change))
        with pytest.raises(PetError, match="damaged"):
            read_dataset(files.path)


@pytest.mark.parametrize(
    ("skeleton", "skin"),
    [
        ({"parents": np.array([1, 0])}, {}),
        ({"rest_from_rig": np.zeros((4, 4))}, {}),
        ({}, {"triangles": np.array([[0, 1, 3]])}),
        ({}, {"bone_indices": np.full((3, 1), 2)}),
        ({}, {"vertices": np.full((3, 3), np.nan)}),
    ],
)
def test_arrays_that_would_mislead_a_kernel_are_refused(files, skeleton, skin):
    save_animal(files.animal, replace(SKELETON, **skeleton), replace(SKIN, **skin), NO_FUR)
    with pytest.raises(PetError, match=r"animal\.npz is damaged"):
        read_dataset(files.path)


def test_an_array_that_needs_pickle_is_refused(files):
    with np.load(files.animal) as stored:
        arrays = {name: stored[name].astype(object) for name in stored.files}
    np.savez(files.animal, **arrays)
    with pytest.raises(PetError, match=r"animal\.npz is damaged"):
        read_dataset(files.path)


def test_newer_and_empty_datasets(files):
    record = json.loads(files.manifest.read_text())
    files.manifest.write_text(json.dumps(record | {"version": 3}))
    with pytest.raises(PetError, match="version 3"):
        read_dataset(files.path)
    record["rounds"][0]["finished"] = False
    files.manifest.write_text(json.dumps(record))
    shutil.rmtree(files.path / "views")
    with pytest.raises(PetError, match="no training views yet"):
        read_dataset(files.path)


@pytest.mark.parametrize("wrong", [{"views": 0}, {"size": 10**6}, {"seed": -1}, {"seconds": float("nan")}])
def test_settings_out_of_range(wrong):
    with pytest.raises(PetError, match="Cannot capture"):
        CaptureSettings(**wrong)
