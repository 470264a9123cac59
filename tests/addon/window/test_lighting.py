"""`pytest -m window`. Screenshots stay in tmp_path."""

import pytest
import tiny_animal
from light_probe import strand_pet
from window_runs import orange_pixels, run_in_window


@pytest.mark.window
def test_the_viewport_follows_the_light_without_being_touched(tmp_path, windowed_blender):
    from neuralpets.api import save_pet

    save_pet(strand_pet(tiny_animal.create()), tmp_path / "tiny.pet")
    facts = run_in_window(
        windowed_blender, "lighting.py", tiny_animal.save(tmp_path / "tiny.blend"), tmp_path
    )
    assert len(facts["warnings"]) == 1 and "negative" in facts["warnings"][0]
    orange = {path.stem: orange_pixels(path) for path in tmp_path.glob("*.png")}
    assert [name for name in ("own", "lamp", "sky", "captured") if orange[name] < 5000] == []
    assert [name for name in ("dark", "warning", "dark again") if orange[name] > 2000] == []
