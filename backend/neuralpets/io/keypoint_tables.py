"""2D keypoints as DeepLabCut and SLEAP save them."""

from pathlib import Path

from neuralpets_core.errors import PetError
from neuralpets_core.progress import Progress, Report, ignore_progress

from .keypoints.csv_files import read_csv
from .keypoints.table import KeypointTable


def _read_hdf5(path: Path, individual: str | None) -> KeypointTable:
    import h5py

    from .keypoints.pandas_h5 import read_pandas_h5
    from .keypoints.sleap import read_analysis, read_project

    with h5py.File(path) as file:
        if "tracks" in file and "node_names" in file:
            return read_analysis(file, individual)
        if not ("frames" in file and "instances" in file):
            return read_pandas_h5(file, individual)
    return read_project(path, individual)


def read_keypoint_table(
    path: Path, individual: str | None = None, report: Report = ignore_progress
) -> KeypointTable:
    """Whatever the file holds beside the animal's keypoints is named in a warning."""
    try:
        table = (_read_hdf5 if path.suffix.lower() in (".h5", ".hdf5", ".slp") else read_csv)(
            path, individual
        )
    except (OSError, ValueError, LookupError, TypeError, AttributeError, RuntimeError, MemoryError) as error:
        raise PetError(f"Cannot read the keypoints in {path}: {error}.") from error
    if table.unused:
        report(Progress("Reading", warning=f"Not used in {path.name}: {'; '.join(table.unused)}."))
    return table
