"""Reading and writing images, and converting between linear and display colour."""

import io
import re
import warnings
from pathlib import Path

import numpy as np
import OpenEXR
from PIL import Image

from neuralpets_core.errors import PetError
from neuralpets_core.formats.archives import require
from neuralpets_core.formats.dataset import View
from neuralpets_core.formats.dataset_folder import reading
from neuralpets_core.formats.files import atomic_write, require_output
from neuralpets_core.limits import MAX_VIEW_SIZE
from neuralpets_core.srgb import linear_from_srgb, srgb_from_linear


def _exr_source(path: Path) -> str | io.BytesIO:
    """OpenEXR takes only paths that are UTF-8."""
    return io.BytesIO(path.read_bytes()) if re.search("[\udc80-\udcff]", str(path)) else str(path)


def read_exr(path: Path, width: int, height: int) -> np.ndarray:
    """Premultiplied RGBA (H, W, 4) as float32, with NaN and infinity replaced by zero."""
    try:
        with OpenEXR.File(_exr_source(path), header_only=True) as file:
            first, last = file.header()["dataWindow"]
        if tuple(last - first + 1) != (width, height):
            raise ValueError(f"its camera is {width} x {height}")
        with OpenEXR.File(_exr_source(path)) as file:
            rgba = file.channels()["RGBA"].pixels.astype(np.float32)
    except (OSError, RuntimeError, ValueError, LookupError) as error:
        raise PetError(f"{path} is not the RGBA image it should be ({error}). Capture it again.") from error
    return np.nan_to_num(rgba, copy=False, posinf=0, neginf=0)


def picture_size(path: Path) -> tuple[int, int]:
    """Width and height, from the header alone."""
    try:
        with warnings.catch_warnings(action="ignore"), Image.open(path) as picture:
            size = picture.size
    except Image.DecompressionBombError:
        size = MAX_VIEW_SIZE + 1, 1
    require(max(size) <= MAX_VIEW_SIZE, f"it is over {MAX_VIEW_SIZE} pixels a side")
    return size


def _read_display_rgba(path: Path, view: View) -> tuple[np.ndarray, bool]:
    """RGBA from 0 to 1, and whether the alpha is the file's own."""
    with reading(path, "Copy the dataset again."):
        require(picture_size(path) == (view.camera.width, view.camera.height), "it is of another size")
        with Image.open(path) as picture:
            if picture.mode.startswith("I"):  # 16-bit grey, which Pillow would clip
                return np.dstack([np.asarray(picture, np.float32) / 65535] * 4), False
            return np.asarray(picture.convert("RGBA"), np.float32) / 255, picture.has_transparency_data


def read_view(view: View) -> np.ndarray:
    """Linear, premultiplied RGBA (H, W, 4)."""
    if view.matte is None:
        return read_exr(view.image, view.camera.width, view.camera.height)
    rgba, has_alpha = _read_display_rgba(view.image, view)
    if view.matte.exists() or not has_alpha:
        matte, has_alpha = _read_display_rgba(view.matte, view)
        rgba[..., 3] = matte[..., 3 if has_alpha and matte[..., 3].min() < 1 else 0]
    covered = rgba[..., 3] > 0
    colour, alpha = rgba[covered, :3], rgba[covered, 3:]
    linear = np.zeros_like(rgba)
    colour = linear_from_srgb(colour)
    linear[covered] = np.hstack([colour * alpha, alpha])
    return linear


def write_exr(path: Path, rgba: np.ndarray, depth: np.ndarray) -> None:
    """Half RGBA, and float Z with Blender's 1e10 where there is nothing."""
    channels = {"RGBA": rgba.astype(np.float16), "Z": np.where(rgba[..., 3] > 0, depth, np.float32(1e10))}
    header = {"compression": OpenEXR.ZIP_COMPRESSION, "type": OpenEXR.scanlineimage}
    # Through memory, because the library does not report a failed write.
    OpenEXR.File(header, channels).write(encoded := io.BytesIO())
    with atomic_write(path) as temporary:
        temporary.write_bytes(encoded.getvalue())


def display_straight(rgba: np.ndarray) -> np.ndarray:
    """Linear premultiplied RGBA as straight sRGB from 0 to 1: Blender's Standard view transform."""
    alpha = rgba[..., 3:].clip(0, 1)
    linear = (rgba[..., :3] / np.maximum(alpha, 1e-6)).clip(0, 1)
    colour = srgb_from_linear(linear)
    return np.concatenate([colour, alpha], axis=-1)


def over(straight: np.ndarray, grey: float) -> np.ndarray:
    """Straight RGBA composited over a grey level."""
    return straight[..., :3] * straight[..., 3:] + grey * (1 - straight[..., 3:])


def as_picture(display: np.ndarray) -> Image.Image:
    return Image.fromarray((display.clip(0, 1) * 255 + 0.5).astype(np.uint8))


def require_picture_output(path: Path) -> None:
    writable = [suffix for suffix, name in Image.registered_extensions().items() if name in Image.SAVE]
    require_output(path, path.suffix.lower() if path.suffix.lower() in writable else ".png")


def write_picture(path: Path, picture: Image.Image) -> None:
    with atomic_write(path) as temporary:
        picture.save(temporary)
