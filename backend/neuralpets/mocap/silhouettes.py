"""A folder of masks for each camera, numbered by frame."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from neuralpets_core.errors import PetError
from neuralpets_core.formats.landmarks import pictures_in

from ..body.silhouette import MaskContour
from ..photos.folder import open_picture
from ..photos.masks import binary_mask
from .cameras import CalibratedCamera
from .tracks import Tracks, lenses_of


@dataclass(frozen=True, eq=False)
class Silhouettes:
    files: dict[str, dict[int, Path]]  # by camera, then by the last number in the file's name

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
                    picture = open_picture(path)
                    mask = binary_mask(picture, picture.size, places[seen])
                    if 50 < mask.sum() < 0.9 * mask.size:
                        found[frame][view] = MaskContour(mask)
        return found


def find_silhouettes(folders: Sequence[Path], cameras: Sequence[CalibratedCamera]) -> Silhouettes:
    files = {}
    for folder, camera in zip(folders, lenses_of(folders, cameras, "silhouette folders"), strict=True):
        numbered = ((re.findall(r"\d+", path.stem), path) for path in pictures_in(folder))
        files[camera.name] = {int(numbers[-1]): path for numbers, path in numbered if numbers}
        if not files[camera.name]:
            raise PetError(f"{folder} holds no masks with a frame number in their names, such as 0000.png.")
    return Silhouettes(files)
