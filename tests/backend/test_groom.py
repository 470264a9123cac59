import json

import bpy
import pytest
import tiny_animal

from neuralpets.cli import main
from neuralpets.pipeline.groom import groom
from neuralpets_core.errors import PetError


@pytest.fixture(scope="module")
def bald(tmp_path_factory):
    path = tmp_path_factory.mktemp("groom") / "bald é.blend"
    tiny_animal.create(fur="none")
    bpy.data.objects["Body"].hide_viewport = True  # it still renders
    bpy.ops.wm.save_as_mainfile(filepath=str(path), copy=True)
    return path


def test_groom_saves_bound_strands_and_a_second_run_keeps_the_groom(bald, tmp_path, capsys):
    before, first = bald.read_bytes(), tmp_path / "new folder" / "curly.blend"
    options = ["--curl", "0.3", "--wet", "0.25", "--strands", "900", "--no-smooth", "--json"]
    assert main(["groom", str(bald), "-o", str(first), *options]) == 0
    (coat,) = json.loads(capsys.readouterr().out)["coats"]
    assert coat["object"] == "Body" and 850 < coat["strands"] <= 900 and bald.read_bytes() == before

    (again,) = groom(first, tmp_path / "dry.blend", wet=0)
    assert (coat["style"]["wetness"], again.style.wetness) == (0.25, 0)
    assert again.style.curl_radius == pytest.approx(0.3) and again.strands == coat["strands"]
    bpy.ops.wm.open_mainfile(filepath=str(tmp_path / "dry.blend"))
    (curves,) = bpy.data.hair_curves
    assert curves.surface.name == "Body" and len(curves.curves[0].points) > 8
    assert bpy.data.objects["Rig"].data.pose_position == "POSE" and curves.surface.hide_viewport


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"wet": 2}, "from 0 to 1, not 2"),
        ({"curl": float("nan")}, "not nan"),
        ({"length": 0}, "fraction of the body"),
        ({"strands": 10**9}, "from 1 to 5,000,000"),
        ({"preset": "bushy"}, "Choose from natural"),
        ({"objects": ["Tail"]}, 'Choose from "Body", "Nose"'),
        ({"bald": ["Antlers"]}, 'no material named "Antlers"'),
    ],
)
def test_bad_options_are_named_and_write_nothing(bald, tmp_path, options, message):
    with pytest.raises(PetError, match=message):
        groom(bald, tmp_path / "out.blend", **options)
    assert not list(tmp_path.iterdir())


def test_the_input_is_never_overwritten(bald):
    before = bald.read_bytes()
    with pytest.raises(PetError, match="is the input"):
        groom(bald, bald, strands=10, smooth=False)
    assert bald.read_bytes() == before


@pytest.mark.slow
@pytest.mark.parametrize("name", ["Deer.glb", "Pug.blend", "Horse.fbx", "fox-cat.glb", "KhronosFox.glb"])
def test_nearly_every_strand_binds_on_public_rigs(shared_data, tmp_path, name):
    (coat,) = groom(shared_data / "rigs" / name, tmp_path / "out.blend", strands=5000)
    assert coat.strands > 4850
