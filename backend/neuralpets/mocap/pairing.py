"""Pairs track files and mask folders with a calibration's cameras, and pictures with frames."""

import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path

from neuralpets_core.errors import PetError
from neuralpets_core.progress import Progress, Report, ignore_progress

from .cameras import CalibratedCamera

_PREFIX = r"cam(?:era)?[-_ .]?"
_WORD_START, _WORD_END = r"(?<![^\W_])", r"(?![^\W_])"
_CAMERA_TAG = re.compile(rf"{_PREFIX}(\d+(?!\d)|[a-z]{_WORD_END})")  # cam3, camera_03, camB


def _folded(text: str) -> str:
    """In lower case, with words set apart, and numbers without leading zeros."""
    text = re.sub(r"(?<=[^\W_])(?=(?:DLC|dlc|DeepCut)(?:_|\b))", "_", unicodedata.normalize("NFC", text))
    return re.sub(r"(?<!\d)0+(?=\d)", "", text.casefold())


def _short_name(camera: CalibratedCamera) -> str:
    """Without "cam" and leading zeros: 3 for Camera_03."""
    name = _folded(camera.name)
    return tag[1] if (tag := _CAMERA_TAG.fullmatch(name)) else name


def _mentioned(text: str, cameras: Sequence[CalibratedCamera]) -> list[CalibratedCamera]:
    """The cameras whose name follows "cam" in the text, or else those whose name is a word of it."""
    has_tag = bool(_CAMERA_TAG.search(text))
    for start in (_PREFIX, _WORD_START):
        matches = []
        for camera in cameras:
            name = _short_name(camera)
            is_short = name.isdecimal() or len(name) == 1
            # The 2 of "trial-2" is no camera if the text or the calibration spells cameras with "cam".
            if start == _WORD_START and is_short and (has_tag or name != _folded(camera.name)):
                continue
            pattern = start + "[-_ .]".join(map(re.escape, re.split("[-_ .]", name))) + _WORD_END
            matches += [(match.span(), camera) for match in re.finditer(pattern, text)]
        # Of "top" and "top_left", only the longer is meant.
        longest = [
            camera
            for span, camera in matches
            if not any(other != span and other[0] <= span[0] and span[1] <= other[1] for other, _ in matches)
        ]
        if longest:
            return list(dict.fromkeys(longest))
    return []


def _texts(path: Path) -> list[str]:
    """Where a camera may be named, best first. DeepLabCut appends its model's name to the video's."""
    name = _folded(path.absolute().name)
    return [re.split(r"_(?:dlc|deepcut)(?:_|\b)", name)[0], name, _folded(path.absolute().parent.name)]


def _named_camera(path: Path, cameras: Sequence[CalibratedCamera]) -> CalibratedCamera | None:
    for text in _texts(path):
        if len(mentioned := _mentioned(text, cameras)) == 1:
            return mentioned[0]
        if _CAMERA_TAG.search(text):
            break
    return None


def _tag(path: Path) -> str:
    return next((tag[1] for text in _texts(path) if (tag := _CAMERA_TAG.search(text))), "")


def _renumbered(paths: Sequence[Path], cameras: Sequence[CalibratedCamera]) -> list[CalibratedCamera]:
    """If one side counts its cameras from 0 and the other from 1, the camera of each path; else none."""
    tags, by_name = [_tag(path) for path in paths], {_short_name(camera): camera for camera in cameras}
    counts = [{str(number + first) for number in range(len(paths))} for first in (0, 1)]
    for shift, order in ((1, counts), (-1, counts[::-1])):
        if [set(tags), set(by_name)] == order:
            return [by_name[str(int(tag) + shift)] for tag in tags]
    return []


def pair_cameras(
    paths: Sequence[Path],
    cameras: Sequence[CalibratedCamera],
    what: str = "track files",
    report: Report = ignore_progress,
) -> list[CalibratedCamera]:
    """A path gets the camera that it or its folder names. Any other pairing is stated in a warning."""
    resolved = [path.resolve() for path in paths]
    if len(set(resolved)) < len(paths):
        raise PetError(f"{max(resolved, key=resolved.count)} is given twice. Give one for each camera.")
    named = [_named_camera(path, cameras) for path in paths]
    unclear = [p for p, camera in zip(paths, named, strict=True) if not camera or named.count(camera) > 1]
    if not unclear:
        return [camera for camera in named if camera]
    paired = _renumbered(paths, cameras)
    if not paired:
        remaining = [camera for camera in cameras if camera not in named]
        # Among paths that name their cameras, one that names another camera is a mistake.
        has_stranger = any(named) and any(map(_tag, unclear))
        if has_stranger or len(paths) != len(cameras) or len(remaining) != len(unclear):
            raise PetError(
                f"The {len(paths)} {what} do not match the calibration's {len(cameras)} cameras "
                f"({', '.join(camera.name for camera in cameras)}): "
                f"{', '.join(path.name for path in unclear)} name no camera of their own. "
                "Give one for each camera, named after it or in the same order."
            )
        paired = [camera or remaining.pop(0) for camera in named]
    pairs = ", ".join(f"{path.name} = {camera.name}" for path, camera in zip(paths, paired, strict=True))
    warning = f"Not all {what} are named after their cameras, so they are paired in order: {pairs}."
    report(Progress("Reading", warning=warning))
    return paired


def frame_numbers_in(names: Sequence[str]) -> list[int]:
    """The last number that differs between all of the names, as in 0012_cam1. Empty if there is none."""
    numbers = [[int(digits) for digits in re.findall(r"\d+", name)][::-1] for name in names]
    return next((list(own) for own in zip(*numbers, strict=False) if len(set(own)) == len(own)), [])
