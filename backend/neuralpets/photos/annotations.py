"""Finds and reads a folder's landmark files, in our own format and in those of other tools."""

from pathlib import Path

from neuralpets_core.errors import PetError
from neuralpets_core.formats.landmarks import FILE_NAME, files_in, parse_landmarks
from neuralpets_core.formats.text import listed, read_text_with_names
from neuralpets_core.progress import Progress, Report, ignore_progress

from ..io.keypoint_tables import read_keypoint_table
from ..io.tables import read_json
from .formats.coco import read_coco
from .formats.datasets import read_entry
from .formats.labelme import read_labelme
from .formats.record import Annotation, visible_marks

_SUFFIXES = (".json", ".csv", ".h5", ".hdf5", ".slp")
_MIN_LIKELIHOOD = 0.5


def _read_table(path: Path, report: Report) -> list[Annotation]:
    try:
        table = read_keypoint_table(path, report=report)
    except PetError as error:  # `fit` has no such option
        raise PetError(str(error).replace("choose one with --individual", "keep one")) from error
    return [
        Annotation(label, visible_marks(label, table.names, row - (0, 0, _MIN_LIKELIHOOD)), path)
        for label, row in zip(table.labels, table.values, strict=True)
    ]


def read_annotations(path: Path, report: Report = ignore_progress) -> list[Annotation]:
    if path.suffix.lower() != ".json":
        return _read_table(path, report)
    stored = read_json(path, read_text_with_names(path, report=report))
    form = "LabelMe" if isinstance(stored, dict) and "shapes" in stored else "BADJA, StanfordExtra or COCO"
    try:
        if isinstance(stored, list):
            return [read_entry(entry, path) for entry in stored]
        if "shapes" in stored:
            return [read_labelme(stored, path)]
        if "annotations" in stored:
            return list(read_coco(stored, path))
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else error
        raise PetError(f"{path} is not in {form} form ({cause}).") from error
    photos = parse_landmarks(stored, path)
    return [Annotation(photo, marks, path, is_upright=True) for photo, marks in photos.items()]


def find_annotations(folder: Path, report: Report = ignore_progress) -> list[Annotation]:
    """From the folder's own landmarks.json if it has one, and else from every file in a known form."""
    paths = [path for path in files_in(folder) if path.suffix.lower() in _SUFFIXES]
    if (own := folder / FILE_NAME) in paths and (annotations := read_annotations(own, report)):
        if others := [path.relative_to(folder).as_posix() for path in paths if path != own]:
            warning = f"The landmarks are those of {FILE_NAME}, so these are not read: {listed(others)}."
            report(Progress("Reading", warning=warning))
        return annotations
    annotations, failures = [], []
    for path in paths:
        try:
            annotations += read_annotations(path, report)
        except PetError as error:
            failures.append((path.name, str(error)))
    if not any(annotation.marks for annotation in annotations):
        raise PetError(
            f"{folder} has no landmarks. Place them in Blender (From Photos > Place Landmarks), or name "
            f"their file with --landmarks. {' '.join(cause for _, cause in failures[:2])}".strip()
        )
    if failures:
        warning = f"Not read as landmarks: {listed(name for name, _ in failures)}. {failures[0][1]}"
        report(Progress("Reading", warning=warning))
    return annotations
