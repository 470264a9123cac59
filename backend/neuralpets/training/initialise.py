"""The pet that a training starts from."""

import numpy as np
import torch

from neuralpets_core.animal import posed_vertices
from neuralpets_core.formats.dataset import Dataset
from neuralpets_core.formats.sequences import SequenceFolder

from ..rendering.shaders import make_shader
from ..volume.build import build_volume
from ..volume.pet import VolumePet
from .settings import TrainingSettings
from .targets import TrainingView, brightness, pixel_size

_MAX_POSES = 16  # enough to see which parts of the skin move apart


def untrained_pet(dataset: Dataset, targets: list[TrainingView], settings: TrainingSettings) -> VolumePet:
    pose_indices = np.unique([target.view.pose for target in targets])[:_MAX_POSES]
    posed = [posed_vertices(dataset.skeleton, dataset.skin, dataset.poses[index]) for index in pose_indices]
    skeleton, skin = dataset.skeleton, dataset.skin
    hair = SequenceFolder(dataset.folder).read_hair() if dataset.has_dynamics else None
    strands = None if dataset.skin_is_hull else dataset.strands
    binding, volume = build_volume(
        skin, strands, len(skeleton.names), posed, settings.resolution, settings.seed, hair
    )
    torch.manual_seed(settings.seed)
    return VolumePet(
        skeleton,
        skin.parts,
        binding,
        volume,
        settings.shader,
        make_shader(settings.shader),
        dataset.key_light,
        brightness(targets),
        pixel_size(dataset, targets),
    )
