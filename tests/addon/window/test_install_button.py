"""`pytest -m window`: Install Backend from a clean profile. It downloads the real packages."""

import shutil

import pytest
import tiny_animal
from window_runs import orange_pixels, run_in_window

from neuralpets_core.install.pip_options import NO_NETWORK


@pytest.mark.window
def test_the_button_installs_a_working_backend_after_no_network_and_a_cancel(
    tmp_path, windowed_blender, tiny_pet
):
    model, home = tiny_animal.build(tmp_path / "tiny.blend"), tmp_path / "Zoë's backend"
    shutil.copy(tiny_pet, model.with_suffix(".pet"))
    facts = run_in_window(windowed_blender, "install_button.py", model, tmp_path, NEURALPETS_HOME=str(home))
    assert not facts["enabled_offline"] and facts["no_network"] == NO_NETWORK
    assert facts["cancelled"] == ["stopped", False, ""]
    assert "is installed, and works on" in facts["installed"]
    assert facts["program"] == str(home / "bin" / "neuralpets") and orange_pixels(tmp_path / "pet.png") > 5000
    assert not facts["left"]
