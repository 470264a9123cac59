"""A dataset's clouds as tensors, with the skin's own motion taken out."""

from dataclasses import dataclass

import numpy as np
import torch
from scipy.cluster.vq import kmeans2
from scipy.spatial import KDTree
from torch import Tensor

from neuralpets_core.animal import Pose, Strands
from neuralpets_core.dynamics.history import Carriers
from neuralpets_core.formats.dataset import Dataset
from neuralpets_core.formats.sequences import Frames, SequenceFolder, Take
from neuralpets_core.progress import Progress, Report, ignore_progress

from ..rendering.renderer import Renderer
from .networks import TRACKED
from .playback import bone_motions

CLOUD = 4096
# Directions count in a match, or hair that lies over other hair would be taken for it.
MATCH_KEYS = (1, 1, 1, 0.2, 0.2, 0.2)


@dataclass(frozen=True, eq=False)
class Resting:
    """The hair as it was groomed."""

    centre: np.ndarray
    length: float
    cloud: np.ndarray  # (N, 8) in the networks' space: place, direction, freedom to move and to turn
    tracked: np.ndarray  # (TRACKED, 8): the centres of its clusters

    @classmethod
    def of(cls, hair: Strands, count: int = 4 * CLOUD) -> "Resting":
        random, edges = np.random.default_rng(0), np.diff(hair.points, axis=1)
        lengths = np.linalg.norm(edges, axis=2)
        length, reach = float(np.percentile(lengths.sum(axis=1), 90)), lengths.cumsum(dtype=np.float64)
        strand, key = np.divmod(np.searchsorted(reach, random.random(count) * reach[-1]), lengths.shape[1])
        back, edge = random.random((count, 1)), lengths[strand, key, None]
        points, centre = (
            hair.points[strand, key + 1] - back * edges[strand, key],
            hair.points.mean(axis=(0, 1)),
        )
        along = (lengths.cumsum(axis=1)[strand, key, None] - back * edge) / length
        cloud = np.hstack([(points - centre) / length, edges[strand, key] / edge, along**1.5, along**0.7])
        # Clustered as the tracker matches them, so that it has no cause to move them while the hair rests.
        keys = cloud[:, :6] * MATCH_KEYS
        labels = kmeans2(keys, keys[:TRACKED], 30, minit="matrix", missing="warn")[1]
        tracked = [
            cloud[labels == n].mean(axis=0) if (labels == n).any() else cloud[n] for n in range(TRACKED)
        ]
        return cls(centre, length, cloud.astype(np.float32), np.array(tracked, np.float32))


@dataclass(frozen=True, eq=False)
class Footage:
    """One take."""

    take: Take
    frames: Frames
    past: np.ndarray  # (T, carriers, 4, 4)
    clouds: Tensor  # (T, CLOUD, 12): place, direction, flow forward and backward

    @property
    def motions(self) -> Tensor:
        """(T, ...). Before the take, the animal stands still."""
        return torch.from_numpy(bone_motions(self.past[np.arange(-2, len(self.past)).clip(0)]))


def corner_places(renderer: Renderer, pose: Pose, corners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where the skin alone takes these corners, and their rotations from rest."""
    points = renderer.pose(pose).points[corners, :, :3].cpu().numpy()
    return points[:, 0], points[:, 3:].swapaxes(1, 2)


def _unposed(renderer: Renderer, frames: Frames, resting: Resting, corners: np.ndarray) -> Tensor:
    """Each point goes back to rest as the nearest of `corners` does, and its flow by the next pose."""
    skeleton = renderer.pet.skeleton
    home = corner_places(renderer, Pose(skeleton.rest_from_rig, skeleton.rig_from_bone), corners)[0]
    moved = [
        corner_places(renderer, Pose(*p), corners)
        for p in zip(frames.world_from_rig, frames.rig_from_bone, strict=True)
    ]
    places, turns = np.array([m[0] for m in moved]), np.linalg.inv(np.array([m[1] for m in moved]))
    clouds = np.empty((len(places), CLOUD, 12), np.float32)
    for frame, cloud in enumerate(clouds):
        span = frames.cloud(frame)
        rows = span.start + np.resize(np.random.default_rng(frame).permutation(span.stop - span.start), CLOUD)
        points = frames.points[rows]
        near = KDTree(places[frame]).query(points)[1]
        steps = (
            (frame, 0),
            (min(frame + 1, len(places) - 1), frames.forward[rows]),
            (max(frame - 1, 0), frames.backward[rows]),
        )
        here, after, before = (
            (
                home[near]
                + np.einsum("nij,nj->ni", turns[at, near], points + flow - places[at, near])
                - resting.centre
            )
            / resting.length
            for at, flow in steps
        )
        cloud[:] = np.hstack(
            [
                here,
                np.einsum("nij,nj->ni", turns[frame, near], frames.directions[rows]),
                after - here,
                before - here,
            ]
        )
    return torch.from_numpy(clouds)


def read_footage(
    dataset: Dataset,
    renderer: Renderer,
    resting: Resting,
    corners: np.ndarray,
    report: Report = ignore_progress,
) -> tuple[Carriers, list[Footage]]:
    """`corners` are the pet's own at the tracked points."""
    folder, bones, found = SequenceFolder(dataset.folder), len(dataset.skeleton.names), []
    sequences = folder.read(bones)
    carriers = Carriers(sequences.rate, tuple(sequences.bones))
    for number, take in enumerate(sequences.takes):
        frames = folder.read_frames(number, take, bones)
        past = carriers.in_world(frames.world_from_rig, frames.rig_from_bone)
        found.append(Footage(take, frames, past, _unposed(renderer, frames, resting, corners)))
        report(Progress("Reading the hair's clouds", number + 1, len(sequences.takes)))
    return carriers, found
