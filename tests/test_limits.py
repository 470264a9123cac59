"""Input that is cut, altered or beyond the limits gets a clear error: no crash, and no huge allocation."""

import io
import json
import random
import tracemalloc
import zipfile
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress

import numpy as np
import pytest

from neuralpets.cli import build_parser
from neuralpets.commands.capture import capture_settings
from neuralpets.commands.train import training_settings
from neuralpets.diagnostics.synthetic_pet import bent, camera, random_pet
from neuralpets.io.pet_file import load_pet, save_pet
from neuralpets.kernels import march
from neuralpets.rendering.renderer import Renderer
from neuralpets_core.errors import PetError
from neuralpets_core.formats.archives import load_arrays, save_arrays
from neuralpets_core.formats.bvh import read_bvh
from neuralpets_core.formats.dataset_arrays import camera_from_json, camera_to_json, skeleton_from
from neuralpets_core.formats.text import read_text
from neuralpets_core.limits import MAX_BONES, MAX_FRAME_SIZE
from neuralpets_core.motion.model import load_model
from neuralpets_core.protocol.messages import Draw, decode, encode
from neuralpets_core.protocol.shared_memory import SharedMemory, Slot

JOINT = "JOINT a { OFFSET 1 0 0 CHANNELS 3 Zrotation Xrotation Yrotation End Site { OFFSET 0 1 0 } }\n"
BVH = f"HIERARCHY ROOT r {{ OFFSET 0 0 0\n{JOINT}}}\nMOTION\nFrames: 9\nFrame Time: 0.04\n" + "10 20 30\n" * 9


@contextmanager
def within_megabytes(most):
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] < most << 20
    finally:
        tracemalloc.stop()


def altered(data, chance, letters):
    data = bytearray(data)
    for _ in range(chance.randint(1, 3)):
        at = chance.randrange(len(data))
        data[at : at + chance.randint(0, 2)] = chance.choice(letters)
    return bytes(data[: chance.choice([None, None, chance.randrange(len(data))])])


@pytest.mark.parametrize(
    ("descr", "shape"), [("<f4", (10**9,)), ("<U0", (10**12,)), ("<f4", (10**12, 0)), ("<U99999999", (1,))]
)
@pytest.mark.parametrize("read", [load_pet, load_model])
def test_an_array_that_claims_a_huge_size_is_refused_unread(tmp_path, descr, shape, read):
    np.lib.format.write_array_header_1_0(
        entry := io.BytesIO(), {"descr": descr, "fortran_order": False, "shape": shape}
    )
    with zipfile.ZipFile(tmp_path / "a", "w") as archive:
        archive.writestr("header.npy", entry.getvalue())
    with within_megabytes(5), pytest.raises(PetError, match="damaged") as refusal:
        read(tmp_path / "a")
    assert "not of the size it states" in str(refusal.value.__cause__)


def test_an_archive_that_would_swell_is_refused_unread(tmp_path):
    save_arrays(tmp_path / "a.pet", True, header=np.zeros(90 << 20, np.uint8))
    with within_megabytes(5), pytest.raises(PetError, match="100 times its size"):
        load_pet(tmp_path / "a.pet")


def test_a_pet_with_wild_numbers_and_sound_checksums_is_drawn_or_refused(tmp_path):
    save_pet(random_pet(), tmp_path / "a.pet")
    whole, chance, drawn = load_arrays(tmp_path / "a.pet"), np.random.default_rng(0), 0
    for name in [name for name, table in whole.items() if table.dtype.kind in "fiu"] * 2:
        table = whole[name].copy()
        if table.dtype.kind == "f":
            wild = np.finfo(table.dtype).max * np.array([1, -1, 1e-30, 0])
        else:
            wild = [0, table.max(), table.max() // 2]
        table.flat[chance.integers(table.size, size=table.size // 10 + 1)] = chance.choice(wild)
        save_arrays(tmp_path / "b.pet", **whole | {name: table})
        with suppress(PetError), np.errstate(all="ignore"):
            renderer = Renderer(load_pet(tmp_path / "b.pet"), "cpu")
            assert renderer.render(renderer.pose(bent()), camera()).rgba.shape == (37, 53, 4)
            drawn += 1
    assert drawn > 30


def test_bricks_that_fill_the_picture_are_refused_before_they_are_listed(monkeypatch):
    monkeypatch.setattr(march, "_MAX_LISTED", 50)
    renderer = Renderer(random_pet(), "cpu")
    with pytest.raises(PetError, match="stretched across"):
        renderer.render(renderer.pose(bent()), camera())


def test_too_many_bones_pixels_or_bytes_are_named(tmp_path):
    with pytest.raises(ValueError, match="more than 10,000 bones"):
        skeleton_from({"bone_names": np.arange(MAX_BONES + 1).astype(str)})
    with pytest.raises(ValueError, match="over 16384 pixels"):
        camera_from_json(camera_to_json(camera(width=MAX_FRAME_SIZE + 1)))
    with (tmp_path / "a.bvh").open("wb") as file:
        file.truncate(3 << 20)
    with pytest.raises(PetError, match="larger than 2 MB"):
        read_text(tmp_path / "a.bvh", 2 << 20)


def test_an_altered_message_is_sound_or_a_value_error():
    line = encode(Draw("a.pet", 1, [camera()], True, {"vertices": Slot(64, (2, 3), "float32")}))
    memory, chance, refused = SharedMemory(), random.Random(0), 0
    letters = [b"9" * 30, b"-", b"[", b"null", b"1e999", b'"', b"\xff", b"", b"[" * 5000]
    wrong_types = [json.dumps(json.loads(line) | {name: [[]]}).encode() for name in ("pet", "pose_id")]
    with within_megabytes(20):
        for each in [*wrong_types, *(altered(line, chance, letters) for _ in range(500))]:
            try:
                message = decode(each)
                memory.read(message.arrays)
            except ValueError:
                refused += 1
            else:
                assert isinstance(message.pet, str) and isinstance(message.pose_id, int)
    memory.close()
    assert 300 < refused < 500


def test_an_altered_bvh_file_is_sound_or_refused(tmp_path):
    chance, refused = random.Random(0), 0
    letters = [b"9" * 30, b"-", b"{", b"}", b" nan ", b"\n", b"\0", b"\xff", b"", b" JOINT ", b" ROOT "]
    for _ in range(500):
        (tmp_path / "a.bvh").write_bytes(altered(BVH.encode(), chance, letters))
        try:
            assert np.isfinite(read_bvh(tmp_path / "a.bvh").world_from_joints()).all()
        except PetError as error:
            refused += "a.bvh" in str(error)
    assert 250 < refused < 490


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (BVH[:-30], "cut short, with 5 of its 9 frames"),
        (BVH.replace(JOINT, JOINT * 6000), "more than 10,000 joints"),
        (BVH.replace("Frames: 9", "Frames: 999999999"), "frames times joints"),
        (BVH.replace(JOINT, JOINT + "JOINT b { OFFSET 0 0 0 } " * 5000) + "1 2 3\n" * 50_000, "frames times"),
    ],
    ids=["cut", "joints", "frames", "rows"],
)
def test_a_cut_or_huge_bvh_file_is_named(tmp_path, text, cause):
    (tmp_path / "a.bvh").write_text(text)
    with within_megabytes(50), pytest.raises(PetError, match=cause):
        read_bvh(tmp_path / "a.bvh")


def test_any_command_line_gives_sound_settings_or_a_message():
    options = ["--views", "--size", "--time", "--steps", "--resolution", "--seed", "--combing", "--shader"]
    values = [
        "3",
        "64",
        "0",
        "-1",
        "nan",
        "inf",
        "1e999",
        "9" * 5000,
        "9" * 400 + "h",
        "5m",
        "٣",
        "²",
        "",
        "fast",
    ]
    parser, chance, accepted = build_parser(), random.Random(0), 0
    for _ in range(600):
        words = [f"{chance.choice(options)}={chance.choice(values)}" for _ in range(chance.randint(1, 2))]
        try:
            with redirect_stderr(io.StringIO()), redirect_stdout(io.StringIO()):
                arguments = parser.parse_args(["convert", "a.blend", "-o", "a.pet", *words])
            capturing, training = capture_settings(arguments), training_settings(arguments)
        except (SystemExit, PetError):
            continue
        accepted += 1
        assert np.isfinite([capturing.seconds or 0, training.combing]).all() and 16 <= capturing.size <= 8192
    assert 30 < accepted < 300
