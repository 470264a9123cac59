"""Formats, colour spaces and EXIF rotation."""

import struct

import numpy as np
import pillow_heif
import pytest
from command_line import neuralpets
from marked_photos import MASK, OUTLINE, RGB, SIZE, coco, labelme, marks, read, save, save_json
from PIL import Image, ImageCms, ImageOps

from neuralpets_core.errors import PetError
from neuralpets_core.photos.orientation import exif_orientation

pillow_heif.register_heif_opener()
P3_IN_SRGB, ADOBE_IN_SRGB = (215, 93, 6), (227, 100, 28)  # of (200, 100, 40)


def as_stored(pixels, orientation):
    image = Image.fromarray(pixels)
    image.getexif()[0x0112] = {6: 8, 8: 6}.get(orientation, orientation)
    return Image.fromarray(np.array(ImageOps.exif_transpose(image)))


def save_rotated(path, orientation):
    exif = Image.Exif()
    exif[0x0112] = orientation
    options = (
        {"lossless": True} if path.suffix == ".webp" else {} if path.suffix == ".tif" else {"quality": 95}
    )
    save(path, as_stored(RGB, orientation), exif=exif.tobytes(), **options)


def stored_marks(orientation):
    """Found by following each mark's pixel through Pillow's own rotation."""
    found = {}
    for name, (x, y) in marks().items():
        dot = np.zeros(SIZE[::-1], bool)
        dot[y, x] = True
        found[name] = (np.argwhere(as_stored(dot, orientation))[0, ::-1] + 0.5).tolist()
    return found


def assert_upright(photo):
    assert np.abs(photo.rgb - RGB.astype(int)).mean() < 4
    np.testing.assert_allclose(photo.places, list(marks().values()), atol=0.51)


@pytest.mark.parametrize("suffix", [".JPG", ".HEIC", ".png", ".tif", ".webp"])
@pytest.mark.parametrize("orientation", [5, 6, 7, 8])
def test_the_stated_size_tells_which_way_up_a_photo_was_marked(tmp_path, suffix, orientation):
    save_rotated(tmp_path / f"a{suffix}", orientation)
    assert suffix == ".HEIC" or exif_orientation(tmp_path / f"a{suffix}") == orientation
    for points, size in ((marks(), SIZE), (stored_marks(orientation), SIZE[::-1])):
        save_json(tmp_path / "labels.json", coco({f"a{suffix}": points}, size))
        assert_upright(*read(tmp_path))


@pytest.mark.parametrize("orientation", range(2, 9))
def test_a_mask_tells_which_way_up_a_photo_was_marked(tmp_path, orientation):
    save_rotated(tmp_path / "a.jpg", orientation)
    exif = Image.Exif()
    exif[0x0112] = orientation
    save(tmp_path / "a_mask.png", as_stored(MASK, orientation), exif=exif)
    save_json(tmp_path / "labels.json", coco({"a.jpg": stored_marks(orientation)}, None))
    (photo,) = read(tmp_path)
    assert_upright(photo)
    assert np.array_equal(photo.mask, MASK)


@pytest.mark.parametrize("orientation", [3, 6])
def test_a_mask_of_the_stored_pixels_is_rotated(tmp_path, orientation):
    save_rotated(tmp_path / "a.jpg", orientation)
    save(tmp_path / "a_mask.png", as_stored(MASK, orientation))
    save_json(tmp_path / "a.json", labelme("a.jpg", marks()))
    assert np.array_equal(read(tmp_path)[0].mask, MASK)


def test_an_outline_is_rotated_with_its_landmarks(tmp_path):
    save_rotated(tmp_path / "a.jpg", 5)
    outline = np.reshape(OUTLINE, (-1, 2))[:, ::-1].ravel().tolist()
    save_json(tmp_path / "x.json", coco({"a.jpg": stored_marks(5)}, SIZE[::-1], segmentation=[outline]))
    assert np.array_equal(read(tmp_path)[0].mask, MASK)


def test_a_rotation_that_cannot_be_known_is_named(tmp_path):
    save_rotated(tmp_path / "a.jpg", 3)
    save_json(tmp_path / "labels.json", coco({"a.jpg": marks()}))
    assert_upright(*read(tmp_path, "a.jpg is stored rotated"))


def p3_profile():
    """Little CMS's sRGB profile with Display P3's colorants."""
    data = bytearray(ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes())
    colorants = (0.5151, 0.2412, -0.0011), (0.2920, 0.6922, 0.0419), (0.1571, 0.0666, 0.7841)
    for tag, xyz in zip((b"rXYZ", b"gXYZ", b"bXYZ"), colorants, strict=True):
        (start,) = struct.unpack_from(">I", data, data.index(tag) + 4)
        struct.pack_into(">3i", data, start + 8, *(round(value * 65536) for value in xyz))
    return bytes(data)


def adobe_exif():
    exif = Image.Exif()
    exif[0x8769] = {0xA001: 0xFFFF, 0xA005: {1: "R03"}}
    return exif


GREY = np.ones(SIZE[::-1])
NCLX = {"save_nclx_profile": True, "matrix_coefficients": 6, "quality": 95}


@pytest.mark.parametrize(
    ("name", "pixels", "options", "colour", "warning"),
    [
        ("a.jpg", RGB, {"icc_profile": p3_profile(), "quality": 98}, P3_IN_SRGB, ""),
        ("a.heic", RGB, {"icc_profile": p3_profile(), "quality": 95}, P3_IN_SRGB, ""),
        ("a.png", Image.fromarray(RGB).quantize(2), {"icc_profile": p3_profile()}, P3_IN_SRGB, ""),
        ("a.png", Image.fromarray(RGB).convert("RGBA"), {"icc_profile": p3_profile()}, P3_IN_SRGB, ""),
        ("a.heic", RGB, NCLX | {"color_primaries": 12, "transfer_characteristics": 13}, P3_IN_SRGB, ""),
        ("a.heic", RGB, NCLX | {"color_primaries": 9, "transfer_characteristics": 18}, RGB[20, 24], "HDR"),
        ("a.jpg", RGB, {"exif": adobe_exif(), "quality": 98}, ADOBE_IN_SRGB, ""),
        ("a.png", RGB, {"icc_profile": b"damaged"}, RGB[20, 24], "damaged colour profile"),
        ("a.tif", Image.fromarray(RGB).convert("CMYK"), {}, RGB[20, 24], ""),
        (
            "a.tif",
            RGB,
            {"save_all": True, "append_images": [Image.new("RGB", SIZE)]},
            RGB[20, 24],
            "2 pictures",
        ),
        ("a.png", np.uint16(GREY * 0x8000), {}, 128, ""),
        ("a.tif", np.int32(GREY * 128), {}, 128, ""),
        ("a.tif", np.float32(GREY * 0.216), {}, 128, ""),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_colours_are_converted_to_srgb(tmp_path, name, pixels, options, colour, warning):
    save(tmp_path / name, pixels, **options)
    save_json(tmp_path / "labels.json", coco({name: marks()}))
    rgb = read(tmp_path, warning)[0].rgb[20, 24].astype(int)
    # Near black, sRGB magnifies the encoders' rounding.
    assert (np.abs(rgb - colour) <= np.where(np.less(colour, 30), 9, 3)).all(), rgb


@pytest.mark.parametrize(("value", "cause"), [(np.nan, "NaN or infinity"), (200, "which value is white")])
def test_float_pixels_without_a_meaning_are_refused(tmp_path, value, cause):
    save(tmp_path / "a.tif", np.float32(GREY * value))
    save_json(tmp_path / "labels.json", coco({"a.tif": marks()}))
    with pytest.raises(PetError, match=cause):
        read(tmp_path)


def test_the_photo_command_writes_it_upright(tmp_path):
    save_rotated(tmp_path / "a.heic", 6)
    neuralpets("photo", tmp_path / "a.heic", "-o", tmp_path / "a.jpg")
    assert np.abs(np.asarray(Image.open(tmp_path / "a.jpg")) - RGB.astype(int)).mean() < 4
