"""Opening a dataset, whichever layout it has."""

import os
from pathlib import Path

from neuralpets_core.formats.dataset import Dataset, read_dataset
from neuralpets_core.formats.dataset_folder import DatasetFolder

DFA_VIEWS = 480


def is_dfa(folder: Path) -> bool:
    """A folder with both layouts counts as our own, which knows the mesh and the fur."""
    marks = ("CamPose.inf", "Intrinsic.inf", "volumes/coords_init.pth")
    return not DatasetFolder(folder).manifest.exists() and any((folder / name).exists() for name in marks)


def open_dataset(dataset: Dataset | str | os.PathLike[str], dfa_views: int = DFA_VIEWS) -> Dataset:
    """`dfa_views` is the most training images to take from a DFA dataset."""
    if isinstance(dataset, Dataset):
        return dataset
    if not is_dfa(Path(dataset)):
        return read_dataset(dataset)
    from .dfa_reading import read_dfa  # loads torch, which our own layout does not need

    return read_dfa(Path(dataset), dfa_views)
