"""Loads a photo into Blender, the same way up as the backend reads it."""

import subprocess
import tempfile
from pathlib import Path

import bpy

from neuralpets_core.errors import PetError
from neuralpets_core.photos.orientation import exif_orientation
from neuralpets_core.protocol.process import exit_reason, start

from ..preferences import backend

_NEED_CONVERSION = (".heic", ".heif", ".hif", ".avif")


def _load(path: Path, original: Path) -> bpy.types.Image:
    unreadable = PetError(f"Cannot read {original}. Save it again as JPEG or PNG.")
    try:
        image = bpy.data.images.load(str(path))
    except RuntimeError as error:
        raise unreadable from error
    if not image.size[0]:
        bpy.data.images.remove(image)
        raise unreadable
    return image


def load_photo(path: Path) -> tuple[bpy.types.Image, int]:
    """The image, and the EXIF orientation that makes it upright. The backend decodes what Blender cannot."""
    if path.suffix.lower() not in _NEED_CONVERSION:
        return _load(path, path), exif_orientation(path)
    with tempfile.TemporaryDirectory(prefix="neuralpets-") as folder:
        converted = Path(folder, "photo.jpg")
        command = [*backend(), "photo", str(path.absolute()), f"--output={converted}"]
        process = start(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE)
        log = process.communicate()[1].decode("utf-8", "replace")
        if process.returncode:
            raise PetError(exit_reason(process.returncode, log))
        image = _load(converted, path)
        image.pack()
    return image, 1
