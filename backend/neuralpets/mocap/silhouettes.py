"""A folder of masks for each camera, numbered by frame."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from neuralpets_core.errors import PetError
from neuralpets_core.formats.landmarks import pictures_in
from neuralpets_core.formats.text import listed
from neuralpets_core.progress import Progress, Report, ignore_progress

from ..body.silhouette import MaskContour
from ..photos.image_files import read_image
from ..photos.masks import binary_mask
from .cameras import CalibratedCamera
from .pairing import frame_numbers_in, pair_cameras
from .tracks import Tracks

_MAX_CENTRE_OFFSET = 0.15  # of the image's size


@dataclass(frozen=True, eq=False)
class Silhouettes:
    files: dict[str, dict[int, Path]]  # by camera, then by frame

    def contours(self, tracks: Tracks, step: int = 1) -> list[dict[int, MaskContour]]:
        """By frame, then by camera. The tracks' frames are `step` apart. Masks are as large as the video."""
        found: list[dict[int, MaskContour]] = [{} for _ in range(tracks.pixels.shape[1])]
        for view, camera in enumerate(tracks.cameras):
            for frame, places in enumerate(tracks.pixels[view]):
                path, seen = (
                    self.files.get(camera.name, {}).get(tracks.first_frame + step * frame),
                    np.isfinite(places[:, 0]),
                )
                if path and seen.sum() >= 3:
                    picture = read_image(path).pixels
                    mask = binary_mask(picture, picture.size, places[seen])
                    if 50 < mask.sum() < 0.9 * mask.size:
                        found[frame][view] = MaskContour(mask)
        return found

    def warn_of_mismatches(self, tracks: Tracks, report: Report) -> None:
        """Names the cameras whose masks are of other frames than the tracks, or of another size."""
        cameras = {camera.name: camera for camera in tracks.cameras}
        frames = range(tracks.first_frame, tracks.first_frame + tracks.pixels.shape[1])
        for name, files in self.files.items():
            first = next((path for frame, path in files.items() if frame in frames), None)
            if name not in cameras or first is None:
                report(Progress("Reading", warning=f"The masks of {name} are not used: none has tracks."))
                continue
            size, centre = read_image(first).pixels.size, cameras[name].pinhole.centre
            if np.abs(np.divide(centre, size) - 0.5).max() > _MAX_CENTRE_OFFSET:
                warning = (
                    f"The masks of {name} are {size[0]} x {size[1]}, but its calibration is centred on "
                    f"{centre[0]:.0f}, {centre[1]:.0f}. They must be as large as the video."
                )
                report(Progress("Reading", warning=warning))


def _by_frame(folder: Path, report: Report) -> dict[int, Path]:
    pictures = pictures_in(folder, report)
    numbered = [path for path in pictures if re.search(r"\d", path.stem)]
    if not numbered:
        raise PetError(f"{folder} holds no masks with a frame number in their names, such as 0000.png.")
    if others := [path.name for path in pictures if not re.search(r"\d", path.stem)]:
        report(Progress("Reading", warning=f"Not used in {folder}, for want of a number: {listed(others)}."))
    if not (frames := frame_numbers_in([path.stem for path in numbered])):
        raise PetError(
            f"{folder} holds several pictures with one frame number. Keep one mask for each frame."
        )
    return dict(zip(frames, numbered, strict=True))


def find_silhouettes(
    folders: Sequence[Path], cameras: Sequence[CalibratedCamera], report: Report = ignore_progress
) -> Silhouettes:
    paired = pair_cameras(folders, cameras, "silhouette folders", report)
    return Silhouettes({c.name: _by_frame(folder, report) for folder, c in zip(folders, paired, strict=True)})
