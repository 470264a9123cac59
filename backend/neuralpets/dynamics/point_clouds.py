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
from neuralpets_core.formats.sequences import HairFrames, HairTake, SequenceFolder
from neuralpets_core.progress import Progress, Report, ignore_progress

from ..volume.renderer import VolumeRenderer
from .networks import TRACKED_POINTS
from .playback import bone_motions

CLOUD_POINTS = 4096
# Directions count in a match, or hair that lies over other hair would be taken for it.
MATCH_WEIGHTS = (1, 1, 1, 0.2, 0.2, 0.2)


@dataclass(frozen=True, eq=False)
class RestHair:
    """The hair as it was groomed."""

    centre: np.ndarray
    length: float
    cloud: np.ndarray  # (N, 8) in the networks' space: position, direction, freedom to move and to turn
    tracked: np.ndarray  # (TRACKED_POINTS, 8): the centres of its clusters

    @classmethod
    def of(cls, hair: Strands, count: int = 4 * CLOUD_POINTS) -> "RestHair":
        random, edges = np.random.default_rng(0), np.diff(hair.points, axis=1)
        lengths = np.linalg.norm(edges, axis=2)
        length, arc_lengths = float(np.percentile(lengths.sum(axis=1), 90)), lengths.cumsum(dtype=np.float64)
        strand, key = np.divmod(
            np.searchsorted(arc_lengths, random.random(count) * arc_lengths[-1]), lengths.shape[1]
        )
        fraction, edge = random.random((count, 1)), lengths[strand, key, None]
        points = hair.points[strand, key + 1] - fraction * edges[strand, key]
        centre = hair.points.mean(axis=(0, 1))
        along = (lengths.cumsum(axis=1)[strand, key, None] - fraction * edge) / length
        cloud = np.hstack([(points - centre) / length, edges[strand, key] / edge, along**1.5, along**0.7])
        # Clustered as the tracker matches them, so that the rest state minimises its loss.
        keys = cloud[:, :6] * MATCH_WEIGHTS
        labels = kmeans2(keys, keys[:TRACKED_POINTS], 30, minit="matrix", missing="warn")[1]
        tracked = [
            cloud[labels == n].mean(axis=0) if (labels == n).any() else cloud[n]
            for n in range(TRACKED_POINTS)
        ]
        return cls(centre, length, cloud.astype(np.float32), np.array(tracked, np.float32))


@dataclass(frozen=True, eq=False)
class TakeClouds:
    """One take's clouds in the networks' space, and the transforms of its carrying bones."""

    take: HairTake
    frames: HairFrames
    past: np.ndarray  # (T, carriers, 4, 4)
    clouds: Tensor  # (T, CLOUD_POINTS, 12): position, direction, flow forward and backward

    @property
    def motions(self) -> Tensor:
        """(T, ...). Before the take, the animal stands still."""
        return torch.from_numpy(bone_motions(self.past[np.arange(-2, len(self.past)).clip(0)]))


def corner_transforms(
    renderer: VolumeRenderer, pose: Pose, corners: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The corners' positions and rotations from rest, by skinning alone."""
    points = renderer.pose(pose).points[corners, :, :3].cpu().numpy()
    return points[:, 0], points[:, 3:].swapaxes(1, 2)


def _unposed(renderer: VolumeRenderer, frames: HairFrames, resting: RestHair, corners: np.ndarray) -> Tensor:
    """Unskin each point by the nearest of `corners`. The ends of its flow use their own frames' poses."""
    skeleton = renderer.pet.skeleton
    rest_positions = corner_transforms(
        renderer, Pose(skeleton.rest_from_rig, skeleton.rig_from_bone), corners
    )[0]
    posed = [
        corner_transforms(renderer, Pose(*p), corners)
        for p in zip(frames.world_from_rig, frames.rig_from_bone, strict=True)
    ]
    positions = np.array([m[0] for m in posed])
    rest_from_world = np.linalg.inv(np.array([m[1] for m in posed]))
    clouds = np.empty((len(positions), CLOUD_POINTS, 12), np.float32)
    for frame, cloud in enumerate(clouds):
        span = frames.cloud(frame)
        rows = span.start + np.resize(
            np.random.default_rng(frame).permutation(span.stop - span.start), CLOUD_POINTS
        )
        points = frames.points[rows]
        nearest = KDTree(positions[frame]).query(points)[1]
        steps = (
            (frame, 0),
            (min(frame + 1, len(positions) - 1), frames.forward[rows]),
            (max(frame - 1, 0), frames.backward[rows]),
        )
        current, after, before = (
            (
                rest_positions[nearest]
                + np.einsum(
                    "nij,nj->ni", rest_from_world[at, nearest], points + flow - positions[at, nearest]
                )
                - resting.centre
            )
            / resting.length
            for at, flow in steps
        )
        cloud[:] = np.hstack(
            [
                current,
                np.einsum("nij,nj->ni", rest_from_world[frame, nearest], frames.directions[rows]),
                after - current,
                before - current,
            ]
        )
    return torch.from_numpy(clouds)


def read_take_clouds(
    dataset: Dataset,
    renderer: VolumeRenderer,
    resting: RestHair,
    corners: np.ndarray,
    report: Report = ignore_progress,
) -> tuple[Carriers, list[TakeClouds]]:
    """`corners` are the pet's own at the tracked points."""
    folder, bones, takes = SequenceFolder(dataset.folder), len(dataset.skeleton.names), []
    sequences = folder.read(bones)
    carriers = Carriers(sequences.rate, tuple(sequences.bones))
    for number, take in enumerate(sequences.takes):
        frames = folder.read_frames(number, take, bones)
        past = carriers.in_world(frames.world_from_rig, frames.rig_from_bone)
        takes.append(TakeClouds(take, frames, past, _unposed(renderer, frames, resting, corners)))
        report(Progress("Reading the hair's clouds", number + 1, len(sequences.takes)))
    return carriers, takes
