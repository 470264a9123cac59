"""A dataset from the DFA layout, which has voxels and their weights where ours has a mesh and fur."""

from pathlib import Path, PureWindowsPath

import numpy as np

from neuralpets_core.animal import Pose, Skeleton, Skin, Strands
from neuralpets_core.camera import Camera
from neuralpets_core.formats.archives import checked, read_array, require
from neuralpets_core.formats.dataset import Dataset, View
from neuralpets_core.formats.dataset_arrays import camera_from_json, skeleton_from
from neuralpets_core.formats.dataset_folder import reading
from neuralpets_core.formats.text import read_text
from neuralpets_core.limits import MAX_RECORD_BYTES, MAX_VIEW_SIZE, MAX_VIEWS

from ..io.images import picture_size
from ..volume.hull import wrap
from .dfa_files import DfaFolder, read_matrices, read_rows, read_tensor

_REMEDY = "Check that the whole DFA folder was copied."
_HELD_OUT_VIEWS = 4
_SAMPLES = 128  # what its clean images count as, against the regulariser
_NO_STRANDS = Strands(np.zeros((0, 2, 3), np.float32), np.zeros((0, 2), np.float32))


def read_dfa(folder: Path, most_views: int) -> Dataset:
    """Of more than `most_views` training images, an even share of the frames and cameras is taken."""
    files = DfaFolder(folder)
    frames, skeleton = _frames(files), _skeleton(files)
    with reading(files.cameras, _REMEDY) as path:
        places = read_matrices(path)
    with reading(files.intrinsics, _REMEDY) as path:
        lenses = read_rows(path, 10)[:, 1:].reshape(-1, 3, 3)
        require(len(lenses) == len(places), f"it has {len(lenses)} cameras, and their poses {len(places)}")
    chosen = _choose(len(frames), len(places), most_views)
    index_of = {frame: index for index, frame in enumerate(sorted({frame for frame, _, _ in chosen}))}
    poses, views = [], []
    for frame in index_of:
        with reading(files.pose(*frames[frame]), _REMEDY) as path:
            poses.append(Pose(np.eye(4), read_matrices(path)))
            require(len(poses[-1].rig_from_bone) == len(skeleton.names), "it has another number of bones")
    for frame, seat, held_out in chosen:
        image, matte = files.image(*frames[frame], seat), files.matte(*frames[frame], seat)
        with reading(image, _REMEDY):
            size = picture_size(image)
        with reading(files.cameras, _REMEDY):
            camera = _camera(places[seat], lenses[seat], *size)
        label = "{}, frame {}".format(*frames[frame])
        views.append(View(image, camera, index_of[frame], held_out, _SAMPLES, 0, label, matte))
    up = -places[:, :3, 1].mean(axis=0) + (0, 0, 1e-6)  # the light is unknown, and most likely overhead
    return Dataset(
        folder,
        skeleton,
        _skin(files, len(skeleton.names)),
        _NO_STRANDS,
        tuple(poses),
        tuple(views),
        up / np.linalg.norm(up),
        folder.resolve().name,
        skin_is_hull=True,
    )


def _frames(files: DfaFolder) -> list[tuple[str, int]]:
    frames: list[tuple[str, int]] = []
    with reading(files.sequences, _REMEDY) as path:
        for line in filter(str.strip, read_text(path, MAX_RECORD_BYTES).split("\n")):
            motion, count = ["", *line.strip().rsplit(maxsplit=1)][-2:]
            require(motion and count.isdecimal(), f"{line[:60]!r} is not a motion and its number of frames")
            is_name = PureWindowsPath(motion).name == motion and motion.strip(". ")
            require(is_name, f"{motion[:60]!r} is not the name of a folder")
            require(len(frames) + int(count) <= MAX_VIEWS, f"it lists more than {MAX_VIEWS:,} frames")
            frames += [(motion, frame) for frame in range(int(count))]
        require(frames, "it lists no frames")
    return frames


def _choose(frames: int, cameras: int, most: int) -> list[tuple[int, int, bool]]:
    """Frames, cameras and whether they are held out. Those that are do not depend on `most`."""
    count = min(_HELD_OUT_VIEWS, cameras // 4)
    seats = [cameras * (2 * number + 1) // (2 * count) for number in range(count)]
    unseen = frames // 2
    if frames >= 8:  # a whole pose can be spared
        pool, held_out = [frame for frame in range(frames) if frame != unseen], seats or [0]
    else:
        pool, held_out = list(range(frames)), seats
    total = min(most, len(pool) * cameras)
    # Frames in order and cameras in turn, so that any share sees all motions from all sides.
    pairs = [(pool[number * len(pool) // total], number % cameras) for number in range(total)]
    training = [(frame, seat, False) for frame, seat in pairs if frame != unseen or seat not in held_out]
    order = np.random.default_rng(0).permutation(len(training))
    return [training[index] for index in order] + [(unseen, seat, True) for seat in held_out]


def _camera(world_from_camera: np.ndarray, lens: np.ndarray, width: int, height: int) -> Camera:
    record = {
        "world_from_camera": world_from_camera,
        "width": width,
        "height": height,
        "focal": lens[[0, 1], [0, 1]],
        "centre": lens[:2, 2],
        "orthographic": False,
        "near": 0.0,
    }
    return camera_from_json(record, MAX_VIEW_SIZE)


def _skeleton(files: DfaFolder) -> Skeleton:
    with reading(files.rest, _REMEDY) as path:
        rest = read_matrices(path)
    with reading(files.parents, _REMEDY) as path, path.open("rb") as file:
        parents = read_array(file, path.stat().st_size, "the array").ravel().astype(np.int32)
        arrays = {
            "bone_names": np.array([f"bone_{number:03d}" for number in range(len(rest))]),
            "bone_parents": np.where(parents == np.arange(len(parents)), -1, parents),
            "rest_from_rig": np.eye(4),
            "rig_from_bone": rest,
        }
        return skeleton_from(arrays)


def _skin(files: DfaFolder, bones: int) -> Skin:
    with reading(files.points, _REMEDY) as path:
        points = checked({"the tensor": read_tensor(path)}, "the tensor", np.float32, None, 3)
        require(len(points) >= 8 and 1e-9 < np.ptp(points, axis=0).max() < 1e9, "it holds no volume")
    with reading(files.indices, _REMEDY) as path:
        indices = checked({"the tensor": read_tensor(path)}, "the tensor", np.float32, len(points), None)
        require(0 <= indices.min() <= indices.max() < bones, "it names a bone that does not exist")
    with reading(files.weights, _REMEDY) as path:
        weights = checked({"the tensor": read_tensor(path)}, "the tensor", np.float32, *indices.shape)
        require(weights.min() >= 0, "a weight is negative")
    total = np.maximum(weights.sum(axis=1, keepdims=True), 1e-12)
    return wrap(points, indices.astype(np.int32), weights / total)
