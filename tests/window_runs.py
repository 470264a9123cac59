"""Starts a Blender with a window on one of the scripts in tests/addon/window."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
from PIL import Image

from neuralpets_addon.link.locate import backend_command

ROOT = Path(__file__).parents[1]


def orange_pixels(path):
    """Of the animal's fur, in the 3D View. Solid shading draws the source in grey."""
    red, green, blue = np.asarray(Image.open(path).convert("RGB"), int)[150:780, 80:1000].transpose(2, 0, 1)
    return int(((red > green + 15) & (green > blue + 25)).sum())


def run_in_window(blender, script, model, folder, **variables):
    """With the built zip, in a clean profile. Returns the facts that the script found."""
    build = [sys.executable, ROOT / "scripts" / "build_extension.py", "-o", folder]
    built = subprocess.check_output(build, text=True).strip()
    command = [blender, "--window-geometry", "0", "0", "1600", "900"]
    command += ["--python", ROOT / "tests" / "addon" / "window" / script, "--", built, backend_command()[0]]
    variables |= {"BLENDER_USER_RESOURCES": str(folder / "profile")}
    with (folder / "blender.log").open("wb") as log:
        subprocess.run(
            [*command, model, folder],
            env=os.environ | variables,
            cwd=ROOT,
            stdout=log,
            stderr=log,
            timeout=1500,
        )
    facts = json.loads((folder / "facts.json").read_text())
    assert facts.get("finished"), facts["error"]
    assert "Traceback" not in (folder / "blender.log").read_text(errors="replace")
    return facts
