"""The poses of a dataset's views, with the past that led to each."""

from functools import partial

from neuralpets_core.animal import Pose
from neuralpets_core.dynamics.history import with_past
from neuralpets_core.formats.dataset import Dataset
from neuralpets_core.formats.sequences import SequenceFolder

from ..rendering.pet import Pet


def poses_with_past(pet: Pet, dataset: Dataset) -> list[Pose]:
    """`dataset.poses`. Those of held-out takes get their past, if the pet and the dataset have dynamics."""
    poses, folder, bones = list(dataset.poses), SequenceFolder(dataset.folder), len(dataset.skeleton.names)
    if pet.dynamics is None or not dataset.has_dynamics:
        return poses
    for number, take in ((n, take) for n, take in enumerate(folder.read(bones).takes) if take.held_out):
        frames = folder.read_frames(number, take, bones)
        past = pet.dynamics.carriers.in_world(frames.world_from_rig, frames.rig_from_bone)
        for view in (view for view in dataset.views if view.image.stem in take.views):
            step = take.views[view.image.stem]
            poses[view.pose] = with_past(poses[view.pose], step, partial(past.take, axis=0, mode="clip"))
    return poses
