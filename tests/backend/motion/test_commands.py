import json

import bpy
import pytest
from command_line import neuralpets, refusal
from quadrupeds import armature, dog_chains, track

from neuralpets_addon.scene.model import find_armature, open_model, save_blend


def test_animate_bakes_an_action_that_motion_train_learns_from(tmp_path):
    armature()
    model, baked = tmp_path / "dög.blend", tmp_path / "out" / "walk.blend"
    save_blend(model)
    before = model.read_bytes()
    result = json.loads(
        neuralpets("animate", model, "--do", "go to 3 -1; sit 1", "-o", baked, "--json").stdout
    )
    open_model(baked)
    assert model.read_bytes() == before and bpy.context.scene.frame_end == result["frame_end"]
    assert track(find_armature(), "root0")[-1, 0] == pytest.approx((3, -1, 0), abs=0.05)

    trained = neuralpets("motion", "train", baked, "-o", tmp_path / "x.motion", "--iterations", 5, "--json")
    facts = json.loads(trained.stdout)
    assert facts["actions"] == ["idle", "move", "sit"]
    assert facts["speeds_m_per_s"]["walk"] == pytest.approx(0.75, abs=0.1)


def test_animate_bakes_a_loop_and_says_how_fast_to_move_it(tmp_path):
    armature()
    save_blend(tmp_path / "dog.blend")
    options = "--loop", "canter", "--species", "horse", "--energy", 0.8, "--json"
    result = json.loads(
        neuralpets("animate", tmp_path / "dog.blend", "-o", tmp_path / "x.blend", *options).stdout
    )
    assert result["species"] == "horse" and 9 <= result["frame_end"] <= 13 and 2 < result["loop_speed"] < 3.2


def test_mistakes_get_one_message(tmp_path):
    armature(dog_chains()[:4])
    model, output = tmp_path / "snake.blend", tmp_path / "out.blend"
    save_blend(model)
    assert 'Unknown command "fly"' in refusal("animate", model, "--do", "fly", "-o", output)
    assert "no quadruped" in refusal("animate", model, "--do", "sit", "-o", output)
    assert "ends in .motion" in refusal("motion", "train", model, "-o", model)
    assert not output.exists()
