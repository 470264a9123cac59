"""`pytest -m window`: the built zip, in a clean profile, in a real window. Screenshots stay in tmp_path."""

import time

import pytest
import tiny_animal
from live_session import is_alive
from window_runs import orange_pixels, run_in_window


@pytest.mark.window
def test_an_artist_converts_animates_compares_and_recovers(tmp_path, windowed_blender):
    facts = run_in_window(
        windowed_blender, "workflow.py", tiny_animal.build(tmp_path / "tiny ü.blend"), tmp_path
    )
    assert (facts["binding"], facts["rebound"]) == ("//tiny ü.pet", "//../tiny ü.pet")
    assert facts["wipe"] != 0.5 and facts["psnr"] > 20
    assert "ended by the system" in facts["death"]
    assert facts["still"] == ["Pet Render"]
    assert orange_pixels(tmp_path / "ready.png") < 2000
    shown = "training converted playing orbited wipe posing wireframe split rendered reopened restarted"
    assert [name for name in shown.split() if orange_pixels(tmp_path / f"{name}.png") < 5000] == []
    time.sleep(3)
    assert not is_alive(facts["backend"])
