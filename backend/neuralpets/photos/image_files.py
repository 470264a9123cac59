"""Photos and masks as phones, cameras and editors save them: upright, and in sRGB."""

import io
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
from PIL import ExifTags, Image, ImageCms, ImageOps

from neuralpets_core.errors import PetError
from neuralpets_core.formats.archives import CORRUPTION_ERRORS
from neuralpets_core.progress import Progress, Report, ignore_progress
from neuralpets_core.srgb import linear_from_srgb

from ..io.images import as_picture, display_straight

_TRANSPOSES = {
    2: Image.Transpose.FLIP_LEFT_RIGHT,
    3: Image.Transpose.ROTATE_180,
    4: Image.Transpose.FLIP_TOP_BOTTOM,
    5: Image.Transpose.TRANSPOSE,
    6: Image.Transpose.ROTATE_270,
    7: Image.Transpose.TRANSVERSE,
    8: Image.Transpose.ROTATE_90,
}
# The chromaticities of red, green and blue. All have a D65 white point.
_SRGB = ((0.64, 0.33), (0.30, 0.60), (0.15, 0.06))
_ADOBE_RGB = ((0.64, 0.33), (0.21, 0.71), (0.15, 0.06))
_H273_PRIMARIES = {
    9: ((0.708, 0.292), (0.170, 0.797), (0.131, 0.046)),  # Rec. 2020
    12: ((0.680, 0.320), (0.265, 0.690), (0.150, 0.060)),  # Display P3
}
_H273_HDR_TRANSFERS = (16, 18)  # PQ and HLG
_D65 = np.array([0.3127, 0.3290, 0.3583]) / 0.3290
_MAX_LINEAR = 16.0  # a float image that is mostly brighter is on another scale


@dataclass(frozen=True, eq=False)
class ImageFile:
    path: Path
    pixels: Image.Image  # upright, in the file's own colours
    orientation: int  # EXIF's, which took the stored pixels to these
    exif: dict[int, object]  # the tags of the Exif and interoperability directories
    pages: int

    @property
    def stored_size(self) -> tuple[int, int]:
        width, height = self.pixels.size
        return (height, width) if self.orientation > 4 else (width, height)


@cache
def _register_heif() -> None:
    import pillow_heif

    pillow_heif.register_heif_opener()


def _exif_details(exif: Image.Exif) -> dict[int, object]:
    tags = dict(exif.get_ifd(ExifTags.IFD.Exif))
    return (dict(exif.get_ifd(ExifTags.IFD.Interop)) if ExifTags.IFD.Interop in tags else {}) | tags


def read_image(path: Path) -> ImageFile:
    _register_heif()
    try:
        with path.open("rb") as file, Image.open(file) as image:
            # Read first, because loading a TIFF removes its orientation. HEIF's is applied on opening.
            exif = image.getexif()
            orientation = image.info.get("original_orientation") or exif.get(ExifTags.Base.Orientation)
            details = _exif_details(exif)
            pages = getattr(image, "n_frames", 1) if image.format != "MPO" else 1  # MPO's others are previews
            image.load()
            pixels = ImageOps.exif_transpose(image)
    except (*CORRUPTION_ERRORS, Image.DecompressionBombError) as error:
        cause = (
            "its format is unknown" if isinstance(error, Image.UnidentifiedImageError) else str(error).strip()
        )
        raise PetError(f"Cannot read the picture {path}: {cause}. Save it again as JPEG or PNG.") from error
    if pixels.mode == "F" and not np.isfinite(np.asarray(pixels)).all():
        raise PetError(f"Cannot read the picture {path}: it holds NaN or infinity. Save it again as PNG.")
    return ImageFile(path, pixels, int(orientation) if orientation in _TRANSPOSES else 1, details, pages)


def upright(stored: Image.Image, orientation: int) -> Image.Image:
    return stored.transpose(_TRANSPOSES[orientation]) if orientation in _TRANSPOSES else stored


def _eight_bit(image: ImageFile) -> Image.Image:
    """Pillow's `convert` would clip 16-bit and float images. Floats are linear light, as in Blender."""
    if not image.pixels.mode.startswith(("I", "F")):
        return image.pixels
    values = np.asarray(image.pixels)
    if image.pixels.mode == "F" and np.median(values) <= _MAX_LINEAR:
        return as_picture(display_straight(np.dstack([values] * 3 + [np.ones_like(values)]))[..., 0])
    if image.pixels.mode == "F" or values.min() < 0 or values.max() > 0xFFFF:
        raise PetError(f"Cannot tell which value is white in {image.path}. Save it again as JPEG or PNG.")
    return Image.fromarray((values >> 8 * int(values.max() > 0xFF)).astype(np.uint8))


def _xyz_from_rgb(primaries: tuple[tuple[float, float], ...]) -> np.ndarray:
    columns = np.array([(x, y, 1 - x - y) for x, y in primaries]).T
    return columns * np.linalg.solve(columns, _D65)


def _from_primaries(pixels: Image.Image, primaries: tuple[tuple[float, float], ...]) -> Image.Image:
    levels = np.arange(256, dtype=np.float32) / 255
    srgb_curve = linear_from_srgb(levels)
    linear = (levels**2.2 if primaries == _ADOBE_RGB else srgb_curve)[np.asarray(pixels.convert("RGB"))]
    linear = linear @ np.linalg.solve(_xyz_from_rgb(_SRGB), _xyz_from_rgb(primaries)).T
    return as_picture(display_straight(np.insert(linear, 3, 1, axis=2))[..., :3])


def _from_profile(pixels: Image.Image, profile: bytes) -> Image.Image:
    source = ImageCms.ImageCmsProfile(io.BytesIO(profile))
    mode = {"GRAY": "L", "CMYK": "CMYK"}.get(source.profile.xcolor_space.strip(), "RGB")
    if mode != "RGB" and pixels.mode != mode:
        raise ValueError("the profile is for other channels")
    transform = ImageCms.buildTransform(source, ImageCms.createProfile("sRGB"), mode, "RGB")
    return transform.apply(pixels.convert(mode))


def srgb_pixels(image: ImageFile, size: tuple[int, int], report: Report = ignore_progress) -> np.ndarray:
    """(H, W, 3) uint8, resized, and converted from the colour space that the file states."""
    pixels, info, problem = _eight_bit(image), image.pixels.info, ""
    mode = {"L": "L", "LA": "L", "CMYK": "CMYK"}.get(pixels.mode, "RGB")
    pixels = pixels.convert(mode).resize(size, Image.Resampling.LANCZOS, reducing_gap=2)
    nclx = info.get("nclx_profile") or {}
    if info.get("icc_profile") and image.pixels.mode not in ("F", "LAB"):
        try:
            pixels = _from_profile(pixels, info["icc_profile"])
        except (ImageCms.PyCMSError, OSError, ValueError):
            problem = "has a damaged colour profile, and is read as sRGB"
    elif nclx.get("transfer_characteristics") in _H273_HDR_TRANSFERS:
        problem = "is in HDR, so its colours will look flat. Export it in standard range"
    elif nclx.get("color_primaries") in _H273_PRIMARIES:
        pixels = _from_primaries(pixels, _H273_PRIMARIES[nclx["color_primaries"]])
    elif image.exif.get(ExifTags.Interop.InteropIndex) == "R03":  # how cameras mark Adobe RGB
        pixels = _from_primaries(pixels, _ADOBE_RGB)
    if problem:
        report(Progress("Reading", warning=f"{image.path.name} {problem}."))
    if image.pages > 1:
        report(Progress("Reading", warning=f"{image.path.name} holds {image.pages} pictures. One is used."))
    return np.array(pixels.convert("RGB"))
