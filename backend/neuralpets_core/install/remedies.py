"""Why an NVIDIA card goes unused, and what to do about it."""

import os
import sys
from collections.abc import Sequence
from pathlib import Path

from ..errors import PetError
from .cards import Card
from .home import is_private_environment
from .pip_options import torch_page
from .plan import OLDEST_DRIVERS, Plan, build_for, choose_plan, this_machine, why_unsuited

CHECKOUT_RECORD = "installed.json"  # in a checkout's .venv


def install_remedy() -> str:
    """How to get the right packages into the environment that is running."""
    if is_private_environment(Path(sys.prefix)):
        return "Press Update Backend in the add-on's preferences."
    if Path(sys.prefix, CHECKOUT_RECORD).is_file():
        return "Run `python scripts/run.py doctor`, which installs what the card needs."
    try:
        plan = choose_plan(this_machine())
    except PetError as error:
        return str(error)
    if plan.build == "cpu":  # no card to choose by
        plan = Plan(plan.system, "cu130") if plan.system != "macos" else plan
    links = "" if plan.is_on_pypi else f" --find-links {torch_page(plan)}"
    packages = {"cu126": '"cuda-bindings==12.*" "nvidia-cuda-nvrtc-cu12==12.6.*"'}.get(
        plan.build, '"cuda-bindings==13.*" "nvidia-cuda-nvrtc==13.0.*"'
    )
    return f"Run `{sys.executable} -m pip install {plan.torch} {packages}{links}`."


def why_unused(cards: Sequence[Card], torch_cuda: str | None) -> str:
    """For when torch finds no GPU. `torch_cuda` is the version of CUDA that it is built for."""
    if not cards:
        return "No NVIDIA GPU was found. If there is one, check its driver with `nvidia-smi`."
    card = max(cards, key=build_for)
    if build_for(card) == "cpu":
        is_hopeless = 0 < card.architecture < 50
        return why_unsuited(card) + (
            "" if torch_cuda or is_hopeless else " Then run this again for the next step."
        )
    if torch_cuda is None:
        return f"This torch is built without CUDA, so it cannot use the {card.name}. {install_remedy()}"
    if int(torch_cuda.partition(".")[0]) >= 13 and card.driver < OLDEST_DRIVERS["cu130"]:
        return (
            f"This torch is built for CUDA {torch_cuda}, which needs driver {OLDEST_DRIVERS['cu130']}, and "
            f"the {card.name} has driver {card.driver}. {install_remedy()}"
        )
    if (visible := os.environ.get("CUDA_VISIBLE_DEVICES")) is not None:
        return f"CUDA_VISIBLE_DEVICES is {visible!r}, which hides the {card.name}. Unset it."
    return (
        f"torch cannot reach the {card.name}. Restart the computer, and check the driver with `nvidia-smi`."
    )
