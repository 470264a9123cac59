import json
import os
import subprocess
import sys

import pytest
import torch
from command_line import neuralpets, refusal

TORCHRUN = [sys.executable, "-m", "torch.distributed.run", "--standalone", "--local-addr=127.0.0.1"]
# Trains as `neuralpets train` does, and has each rank say what it saw and where it ended.
RECORDING_SCRIPT = """
import hashlib, json, os, sys
from pathlib import Path
from neuralpets.cli import main
from neuralpets.training.trainer import Trainer

seen, last, step = [], [], Trainer.step
def recorded_step(self, target, *rest):
    seen.append(target.view.image.name)
    last[:] = [self]
    return step(self, target, *rest)
Trainer.step = recorded_step
code = main(sys.argv[1:])
tables = last[0].table.state, last[0].volume.coefficients, *last[0].shader.parameters()
digest = hashlib.sha256(b"".join(table.detach().numpy().tobytes() for table in tables)).hexdigest()
Path(f"rank{os.environ['RANK']}.json").write_text(json.dumps([seen, digest]))
sys.exit(code)
"""


@pytest.mark.slow
def test_two_ranks_share_the_views_stay_in_step_and_learn_as_one_does(converted_volume, tmp_path):
    (tmp_path / "record.py").write_text(RECORDING_SCRIPT)
    words = [
        "train",
        converted_volume / "tiny.dataset",
        "-o",
        "a.pet",
        "--steps=300",
        "--resolution=48",
        "--json",
    ]
    result = subprocess.run(
        [*TORCHRUN, "--nproc-per-node=2", "record.py", *words, "--device=cpu", "--representation=volume"],
        cwd=tmp_path,
        env=os.environ | ({"GLOO_SOCKET_IFNAME": "lo"} if sys.platform == "linux" else {}),
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert result.returncode == 0, result.stderr
    (first, one), (second, other) = (json.loads((tmp_path / f"rank{n}.json").read_text()) for n in range(2))
    assert one == other and len(first) == len(second) == 150 and len({*first[:16], *second[:16]}) == 32
    together, alone = json.loads(result.stdout), json.loads((converted_volume / "result.json").read_text())
    assert together["steps"] == 300 and together["psnr"] > alone["psnr"] - 0.5
    assert not (tmp_path / "a.pet.checkpoint").exists()


@pytest.mark.slow
def test_gpus_starts_the_processes_itself_and_learns_as_one_does(converted, tmp_path):
    words = ["train", converted / "tiny.dataset", "-o", tmp_path / "a.pet", "--steps=100", "--resolution=48"]
    variables = os.environ | ({"GLOO_SOCKET_IFNAME": "lo"} if sys.platform == "linux" else {})
    result = neuralpets(*words, "--gpus=2", "--device=cpu", "--json", env=variables, timeout=100)
    together, alone = json.loads(result.stdout), json.loads((converted / "result.json").read_text())
    assert together["steps"] == 100 and together["psnr"] > alone["psnr"] - 0.5
    assert "Training in 2 processes" in result.stderr and "Traceback" not in result.stderr


def test_more_gpus_than_there_are_is_refused(converted_volume, tmp_path):
    message = refusal("train", converted_volume / "tiny.dataset", "-o", tmp_path / "a.pet", "--gpus=99")
    assert ("Lower --gpus" if torch.cuda.is_available() else "--device cpu") in message
