"""The whole job, as a user runs it."""

import json
import os
import shutil
import subprocess
import sys

import numpy as np
import OpenEXR
import pytest
from command_line import TINY_CAPTURE, neuralpets, refusal
from PIL import Image

from neuralpets import api
from neuralpets.cli import main
from neuralpets.diagnostics.synthetic_pet import random_pet
from neuralpets.training.metrics import compare


def test_convert_reports_what_eval_and_info_find(converted):
    result = json.loads((converted / "result.json").read_text())
    assert result["psnr"] > 30 and result["ssim"] > 0.95
    assert Image.open(result["picture"]).size == (128, 128)
    scores = json.loads(
        neuralpets("eval", converted / "tiny.pet", converted / "tiny.dataset", "--json").stdout
    )
    assert scores["held_out"] and scores["psnr"] == result["psnr"]
    facts = json.loads(neuralpets("info", converted / "tiny.pet", "--json").stdout)
    assert (facts["kind"], facts["bones"], facts["source"], facts["steps"]) == ("pet", 7, "tiny ü.blend", 100)
    assert facts["evaluation"]["scores"]["psnr"] == result["psnr"]
    assert api.describe(converted / "tiny.dataset")["views"] == 32
    assert not list(converted.glob("*.checkpoint")) and not list(converted.glob(".*"))


def test_render_writes_the_frames_that_cycles_would(converted, tmp_path):
    scene, pet = converted / "tiny ü.blend", api.load_pet(converted / "tiny.pet")
    neuralpets("render", converted / "tiny.pet", "--scene", scene, "-o", tmp_path / "pet")
    assert sorted(path.name for path in (tmp_path / "pet").iterdir()) == [f"000{n}.png" for n in (1, 2, 3, 4)]
    with api.Shot(scene, pet.skeleton, pet.skin_parts) as shot:
        shot.render_cycles(3, tmp_path / "cycles.png", samples=64)
    wanted, drawn, other = (
        np.asarray(Image.open(tmp_path / name)) / 255
        for name in ("cycles.png", "pet/0003.png", "pet/0001.png")
    )
    assert compare([(wanted, drawn)]).psnr > max(30, compare([(wanted, other)]).psnr + 3)


def test_exr_frames_hold_depth_and_resume_keeps_what_is_there(converted, tmp_path):
    (tmp_path / "0002.exr").write_text("done before")
    api.render(
        converted / "tiny.pet",
        converted / "tiny ü.blend",
        tmp_path,
        frames=range(2, 4),
        file_format="exr",
        resume=True,
    )
    assert (tmp_path / "0002.exr").read_text() == "done before"
    with OpenEXR.File(str(tmp_path / "0003.exr")) as file:
        alpha, depth = file.channels()["RGBA"].pixels[..., 3], file.channels()["Z"].pixels
    assert depth[0, 0] == 1e10 and 0.5 < np.ptp(depth[alpha > 0.9]) < 2


@pytest.mark.parametrize(
    ("fixture", "stages"),
    [
        ("converted", ["pose", "raster and light", "shade", "resolve"]),
        ("converted_volume", ["warp", "light", "sort", "march", "shade"]),
    ],
)
def test_bench_times_each_stage(request, fixture, stages):
    converted = request.getfixturevalue(fixture)
    result = neuralpets(
        "bench", converted / "tiny.pet", "--scene", converted / "tiny ü.blend", "--frames", "1-2", "--json"
    )
    timing = json.loads(result.stdout)
    assert list(timing["stage_ms"]) == stages
    assert timing["frame_ms"] >= max(timing["stage_ms"].values()) > 0 and timing["frames"] == 20


def test_doctor_says_what_it_found_and_what_is_wrong(tmp_path, capsys):
    assert main(["doctor", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["checks"]["cpu"]["ok"]
    assert main(["doctor", "--blender", str(tmp_path / "nothing")]) == 1
    assert "--blender" in capsys.readouterr().err


def test_a_pet_on_the_wrong_rig_is_refused(converted, tmp_path):
    api.save_pet(random_pet(), tmp_path / "other.pet")
    message = refusal(
        "render", tmp_path / "other.pet", "--scene", converted / "tiny ü.blend", "-o", tmp_path / "out"
    )
    assert "rig" in message and not (tmp_path / "out").exists()
    with pytest.raises(api.PetError, match="another rig"):
        api.evaluate(tmp_path / "other.pet", converted / "tiny.dataset")


def test_a_damaged_pet_or_dataset_gets_one_message(converted, tmp_path):
    (tmp_path / "cut.pet").write_bytes((converted / "tiny.pet").read_bytes()[:5000])
    assert "cut.pet is damaged" in refusal("info", tmp_path / "cut.pet")
    dataset = shutil.copytree(converted / "tiny.dataset", tmp_path / "dataset")
    os.truncate(dataset / "views" / "00005.exr", 400)
    assert "00005.exr" in refusal("train", dataset, "-o", tmp_path / "new.pet")


def test_a_bad_output_is_refused_before_capture_and_the_model_is_safe(converted, tmp_path):
    model = shutil.copy(converted / "tiny ü.blend", tmp_path / "model.blend")
    before = model.read_bytes()
    for output, cause in ((model, "ends in .pet"), (model / "inside.pet", "Cannot write")):
        with pytest.raises(api.PetError, match=cause):
            api.convert(model, output)
    assert model.read_bytes() == before and list(tmp_path.iterdir()) == [model]


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on file size")
@pytest.mark.slow
def test_a_full_disk_leaves_the_earlier_pet_whole(converted, tmp_path):
    import resource

    output = shutil.copy(converted / "tiny.pet", tmp_path / "tiny.pet")
    arguments = ("train", converted / "tiny.dataset", "-o", output, "--steps", 3, "--resolution", 24)
    message = refusal(
        *arguments, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))
    )
    assert "Free some space" in message
    assert output.read_bytes() == (converted / "tiny.pet").read_bytes() and list(tmp_path.iterdir()) == [
        output
    ]


@pytest.mark.slow
def test_convert_again_reuses_the_capture_or_takes_a_new_folder(converted, tmp_path):
    dataset = shutil.copytree(converted / "tiny.dataset", tmp_path / "x.dataset")
    stamps = {path: path.stat().st_mtime_ns for path in dataset.glob("views/*")}
    arguments = (
        "convert",
        converted / "tiny ü.blend",
        "-o",
        tmp_path / "x.pet",
        *TINY_CAPTURE,
        "--steps",
        3,
        "--resolution",
        24,
        "--json",
    )
    assert json.loads(neuralpets(*arguments).stdout)["dataset"] == str(dataset)
    other = json.loads(neuralpets(*arguments, "--views", 3, "--held-out-views", 0).stdout)
    assert other["dataset"] == str(tmp_path / "x.2.dataset")
    assert stamps == {path: path.stat().st_mtime_ns for path in dataset.glob("views/*")}


def test_help_loads_neither_torch_nor_blender():
    script = (
        "import sys, neuralpets.cli as c; c.build_parser(); assert not {'torch', 'bpy'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
