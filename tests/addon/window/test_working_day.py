"""`pytest -m window`: the built zip, in a clean profile, in a real window. Screenshots stay in tmp_path."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import tiny_animal
from live_session import is_alive
from PIL import Image

from neuralpets_addon.link.locate import backend_command

ROOT = Path(__file__).parents[3]


def orange_pixels(path):
    """Of the animal's fur, in the 3D View. Solid shading draws the source in grey."""
    red, green, blue = np.asarray(Image.open(path).convert("RGB"), int)[150:780, 80:1000].transpose(2, 0, 1)
    return int(((red > green + 15) & (green > blue + 25)).sum())


@pytest.mark.window
def test_an_artist_converts_animates_compares_and_recovers(tmp_path, shared_data):
    build = [sys.executable, ROOT / "scripts" / "build_extension.py", "-o", tmp_path]
    built = subprocess.check_output(build, text=True).strip()
    model = tiny_animal.build(tmp_path / "tiny ü.blend")
    blender = [
        shared_data.parent / "tools" / "windowed-blender",
        "--window-geometry",
        "0",
        "0",
        "1600",
        "900",
    ]
    script = ["--python", Path(__file__).with_name("working_day.py"), "--", built, backend_command()[0]]
    profile = os.environ | {"BLENDER_USER_RESOURCES": str(tmp_path / "profile")}
    with (tmp_path / "blender.log").open("wb") as log:
        subprocess.run(
            [*blender, *script, model, tmp_path], env=profile, cwd=ROOT, stdout=log, stderr=log, timeout=1500
        )

    facts = json.loads((tmp_path / "facts.json").read_text())
    assert facts.get("finished"), facts["error"]
    assert "Traceback" not in (tmp_path / "blender.log").read_text(errors="replace")
    assert (facts["binding"], facts["rebound"]) == ("//tiny ü.pet", "//../tiny ü.pet")
    assert facts["wipe"] != 0.5 and facts["psnr"] > 20
    assert "ended by the system" in facts["death"]
    assert facts["still"] == ["Pet Render"]
    assert orange_pixels(tmp_path / "ready.png") < 2000
    shown = "training converted playing orbited wipe posing wireframe split rendered reopened restarted"
    assert [name for name in shown.split() if orange_pixels(tmp_path / f"{name}.png") < 5000] == []
    time.sleep(3)
    assert not is_alive(facts["backend"])
