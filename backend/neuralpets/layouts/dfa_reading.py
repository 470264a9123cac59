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
from neuralpets_core.geometry.vectors import unit
from neuralpets_core.limits import MAX_RECORD_BYTES, MAX_VIEW_SIZE, MAX_VIEWS

from ..io.images import picture_size
from ..volume.hull import hull_skin
from .dfa_files import PRINCIPAL_POINT_OFFSET, DfaFolder, read_matrices, read_rows, read_tensor

_REMEDY = "Check that the whole DFA folder was copied."
_HELD_OUT_VIEWS = 4
_SAMPLES = 128  # the Cycles samples that its noise-free images count as, for the regulariser's weight
_NO_STRANDS = Strands(np.zeros((0, 2, 3), np.float32), np.zeros((0, 2), np.float32))


def read_dfa(folder: Path, max_views: int) -> Dataset:
    """At most `max_views` training images are taken, spread evenly over the frames and cameras."""
    files = DfaFolder(folder)
    frames, skeleton = _read_frames(files), _read_skeleton(files)
    with reading(files.cameras, _REMEDY) as path:
        world_from_cameras = read_matrices(path)
    with reading(files.intrinsics, _REMEDY) as path:
        intrinsics = read_rows(path, 10)[:, 1:].reshape(-1, 3, 3)
        require(
            len(intrinsics) == len(world_from_cameras),
            f"it has {len(intrinsics)} cameras, and their poses {len(world_from_cameras)}",
        )
    if not _has_half_pixel_centres(files):
        intrinsics[:, :2, 2] += PRINCIPAL_POINT_OFFSET
    chosen = _choose_views(len(frames), len(world_from_cameras), max_views)
    index_of = {frame: index for index, frame in enumerate(sorted({frame for frame, _, _ in chosen}))}
    poses, views = [], []
    for frame in index_of:
        with reading(files.pose(*frames[frame]), _REMEDY) as path:
            poses.append(Pose(np.eye(4), read_matrices(path)))
            require(len(poses[-1].rig_from_bone) == len(skeleton.names), "it has another number of bones")
    for frame, camera_index, held_out in chosen:
        image, matte = files.image(*frames[frame], camera_index), files.matte(*frames[frame], camera_index)
        with reading(image, _REMEDY):
            size = picture_size(image)
        with reading(files.cameras, _REMEDY):
            camera = _camera(world_from_cameras[camera_index], intrinsics[camera_index], *size)
        label = "{}, frame {}".format(*frames[frame])
        views.append(View(image, camera, index_of[frame], held_out, _SAMPLES, 0, label, matte))
    # The light is unknown, and most likely overhead.
    up = -world_from_cameras[:, :3, 1].mean(axis=0) + (0, 0, 1e-6)
    return Dataset(
        folder,
        skeleton,
        _read_skin(files, len(skeleton.names)),
        _NO_STRANDS,
        tuple(poses),
        tuple(views),
        unit(up),
        folder.resolve().name,
        skin_is_hull=True,
    )


def _has_half_pixel_centres(files: DfaFolder) -> bool:
    """Release 0.1.0 wrote pixel centres at +0.5. Its exports have one radius, where all others have three."""
    if not files.radius.exists():
        return False
    with reading(files.radius, _REMEDY) as path:
        count = len(read_rows(path, 1))
        require(count in (1, 3), f"it has {count} numbers, and not one for each axis")
    return count == 1


def _read_frames(files: DfaFolder) -> list[tuple[str, int]]:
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


def _choose_views(frames: int, cameras: int, max_views: int) -> list[tuple[int, int, bool]]:
    """Each view's frame, camera, and whether it is held out. The held-out ones ignore `max_views`."""
    count = min(_HELD_OUT_VIEWS, cameras // 4)
    held_out_cameras = [cameras * (2 * number + 1) // (2 * count) for number in range(count)]
    held_out_frame = frames // 2
    if frames >= 8:  # a whole pose can be spared
        pool, held_out = (
            [frame for frame in range(frames) if frame != held_out_frame],
            held_out_cameras or [0],
        )
    else:
        pool, held_out = list(range(frames)), held_out_cameras
    total = min(max_views, len(pool) * cameras)
    # Frames in order and cameras in turn, so that any subset sees all motions from all sides.
    pairs = [(pool[number * len(pool) // total], number % cameras) for number in range(total)]
    training = [
        (frame, camera_index, False)
        for frame, camera_index in pairs
        if frame != held_out_frame or camera_index not in held_out
    ]
    order = np.random.default_rng(0).permutation(len(training))
    return [training[index] for index in order] + [
        (held_out_frame, camera_index, True) for camera_index in held_out
    ]


def _camera(world_from_camera: np.ndarray, intrinsics: np.ndarray, width: int, height: int) -> Camera:
    record = {
        "world_from_camera": world_from_camera,
        "width": width,
        "height": height,
        "focal": intrinsics[[0, 1], [0, 1]],
        "centre": intrinsics[:2, 2],
        "orthographic": False,
        "near": 0.0,
    }
    return camera_from_json(record, MAX_VIEW_SIZE)


def _read_skeleton(files: DfaFolder) -> Skeleton:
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


def _read_skin(files: DfaFolder, bones: int) -> Skin:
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
    return hull_skin(points, indices.astype(np.int32), weights / total)
