"""SLEAP's project files and analysis files."""

import json
from pathlib import Path

import h5py
import numpy as np

from neuralpets_core.formats.landmarks import PHOTO_SUFFIXES

from .pandas_h5 import texts
from .table import KeypointTable, checked_table, choose_animal, with_sleap_scores

_AXES = ("track", "frame", "node", "xy")


def _in_order(file: h5py.File, name: str) -> np.ndarray:
    """An array with its axes in the order of `_AXES`."""
    transposed = file.attrs.get("transpose", True)
    default = ["track", "xy", "node", "frame"] if transposed else ["frame", "node", "xy", "track"]
    stated = file[name].attrs.get("dims", file["tracks"].attrs.get("dims"))
    stored = (
        default
        if stated is None
        else json.loads(stated)
        if isinstance(stated, str | bytes)
        else texts(stated)
    )
    wanted = _AXES[: file[name].ndim]
    stored = [axis for axis in stored if axis in wanted]
    if sorted(stored) != sorted(wanted):
        raise ValueError(f"the axes of its {name} are not {', '.join(wanted)}")
    return file[name][()].transpose([stored.index(axis) for axis in wanted])


def read_analysis(file: h5py.File, individual: str | None) -> KeypointTable:
    """Not through sleap-io, which refuses files without instance scores and drops the last empty frames."""
    names, positions = texts(file["node_names"]), _in_order(file, "tracks")
    animals = texts(file["track_names"]) if "track_names" in file else []
    animals = animals or ([""] if len(positions) == 1 else [f"track_{n}" for n in range(len(positions))])
    if positions.shape[2:] != (len(names), 2) or len(positions) != len(animals):
        raise ValueError(
            f"its tracks of shape {file['tracks'].shape} are not x and y for its {len(animals)} animals "
            f"and {len(names)} keypoints, in the order that it states"
        )
    present = [name for name, own in zip(animals, positions, strict=True) if not np.isnan(own).all()]
    animal, unused = choose_animal(animals if individual in animals else present or animals, individual)
    track = animals.index(animal)
    scores = _in_order(file, "point_scores") if "point_scores" in file else np.ones(positions.shape[:3])
    values = np.dstack([positions[track], scores[track]]).astype(float)
    labels = [str(frame) for frame in range(len(values))]
    return with_sleap_scores(checked_table(names, labels, values, unused), sparse=False)


def _row_label(filename: str | list[str], frame: int) -> str:
    """The path of the frame's picture, or its number in a video."""
    if isinstance(filename, list):
        return filename[frame]
    return filename if filename.lower().endswith(PHOTO_SUFFIXES) else str(frame)


def read_project(path: Path, individual: str | None) -> KeypointTable:
    """An instance that was corrected by hand replaces its prediction."""
    import sleap_io

    # An absolute path, because sleap-io would download one that looks like a URL.
    project = sleap_io.load_slp(str(path.absolute()), open_videos=False)
    rows, videos = [], set()
    for frame in project.labeled_frames:
        label = _row_label(frame.video.filename, int(frame.frame_idx))
        predictions = frame.unused_predictions
        if frame.user_instances and len(frame.predicted_instances) == 1 and not project.tracks:
            predictions = []
        rows += [(label, instance) for instance in (*frame.user_instances, *predictions)]
        if label.isdecimal() and frame.instances:
            videos.add(id(frame.video))
    if len(videos) > 1:
        raise ValueError(f"it holds {len(videos)} videos: export an analysis file for each")
    tracks = [instance.track.name if instance.track else "" for _, instance in rows]
    animal, unused = choose_animal(filter(None, tracks) if any(tracks) else tracks, individual)
    if animal and "" in tracks:
        unused.append(f"{tracks.count('')} instances that are in no track")
    rows = [row for row, track in zip(rows, tracks, strict=True) if track == animal]
    names = rows[0][1].skeleton.node_names
    if any(instance.skeleton.node_names != names for _, instance in rows):
        raise ValueError("it has several skeletons: keep one")
    values = np.ones((len(rows), len(names), 3))
    for own, (_, instance) in zip(values, rows, strict=True):
        own[:, :2] = instance.numpy()
        if isinstance(instance, sleap_io.PredictedInstance):
            own[:, 2] = instance.points["score"]
    return with_sleap_scores(checked_table(names, [label for label, _ in rows], values, unused), sparse=True)
