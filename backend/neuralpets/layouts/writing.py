"""Writing a captured dataset in the DFA layout or as NeRF's transforms.json, beside its own files."""

from dataclasses import replace

import numpy as np
from scipy import ndimage, sparse
from scipy.spatial import cKDTree

from neuralpets_core.camera import Camera
from neuralpets_core.capture.settings import CaptureSettings
from neuralpets_core.errors import PetError
from neuralpets_core.formats.dataset import Dataset, View
from neuralpets_core.formats.dataset_folder import write_json
from neuralpets_core.formats.files import atomic_write
from neuralpets_core.progress import Progress, Report, ignore_progress

from ..io.images import as_picture, display_straight, read_view, write_picture
from ..volume.density_samples import sample_density, sample_skin
from ..volume.surface import weld
from . import dfa_files

_DFA_CAMERAS = 36
_DFA_VOXELS = 256  # along the animal
_MOTION = "poses"
_RADIUS_MARGIN = 1.05


def settings_for(
    layout: str, settings: CaptureSettings, views_per_pose: int | None = None
) -> CaptureSettings:
    """DFA needs every pose seen by every camera. A NeRF needs an animal that holds still."""
    default = min(_DFA_CAMERAS, max(settings.views // 4, 1)) if layout == "dfa" else min(settings.views, 1000)
    cameras = views_per_pose or default
    views = -(-settings.views // cameras) * cameras
    return replace(settings, fixed_cameras=True, views=views, views_per_pose=cameras, held_out_views=0)


def write_nerf(dataset: Dataset, report: Report = ignore_progress) -> None:
    """`transforms.json`, with OpenGL axes, and RGBA PNGs in `images`. It has the own light's views only."""
    frames, views = [], [view for view in dataset.views if view.own_light]
    for number, view in enumerate(views):
        name, camera = f"images/{number:05d}.png", view.camera
        write_picture(dataset.folder / name, as_picture(display_straight(read_view(view))))
        matrix = camera.world_from_camera * (1, -1, -1, 1)
        frames.append({"file_path": name, "transform_matrix": matrix.tolist(), "pose": view.pose})
        report(Progress("Writing the NeRF layout", number + 1, len(views)))
    camera = dataset.views[0].camera
    if any((view.camera.focal, view.camera.width) != (camera.focal, camera.width) for view in dataset.views):
        raise PetError(f"The views of {dataset.folder} differ in size. Capture it again with one --size.")
    intrinsics = dict(zip(("fl_x", "fl_y", "cx", "cy"), (*camera.focal, *camera.centre), strict=True))
    angle = 2 * np.arctan(camera.width / 2 / camera.focal[0])
    record = {"camera_model": "OPENCV", "camera_angle_x": angle, "w": camera.width, "h": camera.height}
    write_json(dataset.folder / "transforms.json", record | intrinsics | {"frames": frames})


def write_dfa(dataset: Dataset, report: Report = ignore_progress) -> None:
    """The dataset must have been captured with `fixed_cameras`. Bone 0 is the armature object."""
    files, skeleton, frames = dfa_files.DfaFolder(dataset.folder), dataset.skeleton, _views_by_pose(dataset)
    rest = _world_from_bones(skeleton.rest_from_rig, skeleton.rig_from_bone)
    poses = [_world_from_bones(pose.world_from_rig, pose.rig_from_bone) for pose in dataset.poses]
    for frame, views in enumerate(frames):
        dfa_files.write_matrices(files.pose(_MOTION, frame), poses[frame])
        for camera_index, view in enumerate(views):
            straight = display_straight(read_view(view))
            write_picture(files.image(_MOTION, frame, camera_index), as_picture(straight[..., :3]))
            write_picture(files.matte(_MOTION, frame, camera_index), as_picture(straight[..., 3]))
        report(Progress("Writing the DFA layout", frame + 1, len(frames)))
    dfa_files.write_matrices(files.rest, rest)
    with atomic_write(files.parents) as temporary:
        np.save(temporary, np.r_[-1, skeleton.parents + 1].astype(np.int64))
    points, indices, weights = dfa_voxels(dataset)
    for path, array in ((files.points, points), (files.indices, indices), (files.weights, weights)):
        dfa_files.write_tensor(path, array)
    radius = _half_extents(points, indices, weights, np.stack([rest, *poses]) @ np.linalg.inv(rest))
    dfa_files.write_text(files.radius, dfa_files.format_rows(radius[:, None]))
    cameras = [view.camera for view in frames[0]]
    blocks = (f"{n}\n{dfa_files.format_rows(_dfa_intrinsics(c))}\n" for n, c in enumerate(cameras))
    dfa_files.write_text(files.intrinsics, "".join(blocks))
    dfa_files.write_matrices(files.cameras, np.stack([camera.world_from_camera for camera in cameras]))
    dfa_files.write_text(files.sequences, f"{_MOTION} {len(frames)}\n")


def _dfa_intrinsics(camera: Camera) -> np.ndarray:
    x, y = np.subtract(camera.centre, dfa_files.PRINCIPAL_POINT_OFFSET)
    return np.array([(camera.focal[0], 0, x), (0, camera.focal[1], y), (0, 0, 1)])


def _half_extents(
    points: np.ndarray, indices: np.ndarray, weights: np.ndarray, world_from_rest: np.ndarray
) -> np.ndarray:
    """(3,): half the size of a box that holds the skinned voxels in each of the poses (P, B, 4, 4).

    Artemis centres such a box on each pose, and has no voxels outside it.
    """
    # Skinning is linear in the bones' matrices, so one sparse matrix serves every pose.
    values = weights[..., None] * np.c_[points, np.ones(len(points), points.dtype)][:, None]
    columns = 4 * indices[..., None].astype(np.int32) + np.arange(4, dtype=np.int32)
    row_starts = np.arange(len(points) + 1) * values[0].size
    skinning = sparse.csr_matrix(
        (values.ravel(), columns.ravel(), row_starts), (len(points), 4 * world_from_rest.shape[1])
    )
    stacked = world_from_rest[:, :, :3].swapaxes(2, 3).reshape(len(world_from_rest), -1, 3)
    extents = [np.ptp(skinning @ matrices.astype(values.dtype), axis=0) for matrices in stacked]
    return _RADIUS_MARGIN * np.max(extents, axis=0) / 2


def _views_by_pose(dataset: Dataset) -> list[list[View]]:
    frames: list[list[View]] = [[] for _ in dataset.poses]
    for view in dataset.views:
        frames[view.pose].append(view)
    matrices = [np.array([view.camera.world_from_camera for view in views]) for views in frames]
    if any(
        each.shape != matrices[0].shape or not np.allclose(each, matrices[0], atol=1e-5) for each in matrices
    ):
        raise PetError(
            f"The poses of {dataset.folder} are not all before the same cameras. Capture into a new folder "
            "with --layout dfa."
        )
    return frames


def _world_from_bones(world_from_rig: np.ndarray, rig_from_bone: np.ndarray) -> np.ndarray:
    """Without the armature's scale in the axes, since readers take them for rotations."""
    matrices = world_from_rig @ np.concatenate([np.eye(4)[None], rig_from_bone])
    matrices[:, :3, :3] /= np.cbrt(abs(np.linalg.det(world_from_rig[:3, :3])))
    return matrices


def dfa_voxels(dataset: Dataset) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The solid that holds skin and fur. Each voxel has the weights at the root of the nearest sample."""
    skin, rng = dataset.skin, np.random.default_rng(0)
    surface = weld(skin.vertices, skin.triangles, [])
    voxel_size = float(np.ptp(surface.vertices, axis=0).max()) / _DFA_VOXELS
    skin_samples = sample_skin(surface, voxel_size, rng)
    samples = sample_density(surface, skin_samples, dataset.strands, voxel_size, rng)
    known = np.vstack([skin_samples.positions, samples.positions])
    origin = known.min(axis=0) - 2 * voxel_size
    indices = tuple(((known - origin) / voxel_size).astype(int).T)
    root_of_cell = np.full([axis.max() + 3 for axis in indices], -1, np.int32)
    root_of_cell[indices] = np.r_[np.arange(len(skin_samples.positions)), samples.root_indices]
    cells = np.argwhere(
        ndimage.binary_fill_holes(ndimage.binary_closing(root_of_cell >= 0) | (root_of_cell >= 0))
    )
    nearest = ndimage.distance_transform_edt(root_of_cell < 0, return_distances=False, return_indices=True)
    root_indices = root_of_cell[tuple(axis[tuple(cells.T)] for axis in nearest)]
    vertices = cKDTree(skin.vertices).query(skin_samples.positions)[1][root_indices]
    weights = skin.bone_weights[vertices]
    return (
        (origin + (cells + 0.5) * voxel_size).astype(np.float32),
        np.pad(skin.bone_indices[vertices] + 1, ((0, 0), (0, 1))).astype(np.int64),
        np.hstack([weights, np.maximum(1 - weights.sum(axis=1, keepdims=True), 0)]),
    )


WRITERS = {"dfa": write_dfa, "nerf": write_nerf}
