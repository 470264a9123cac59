"""What to ask pip for, and what its failures mean. pip's own settings, such as a mirror, are obeyed."""

from __future__ import annotations

import os
import re

from ..errors import PetError
from .plan import Plan
from .programs import run_quietly

INDEX_VARIABLE = "NEURALPETS_TORCH_INDEX"
NO_NETWORK = (
    "The packages could not be downloaded, because the server does not answer. Check the internet "
    "connection and any proxy, and try again."
)
_CAUSES = {
    r"No space left|not enough space|quota exceeded": "The disk is full. Free some space, and try again.",
    r"CERTIFICATE_VERIFY_FAILED|SSLError": (
        "The download server's certificate was refused. Check the computer's clock. Behind a company's "
        "proxy, set PIP_CERT to its certificate."
    ),
    r"Connection(Reset)?Error|ProxyError|timed out|connection broken|incomplete-download": NO_NETWORK,
}


def torch_page(plan: Plan) -> str:
    """As a page of links, not an index, so that only torch comes from there."""
    index = os.environ.get(INDEX_VARIABLE) or "https://download.pytorch.org/whl"
    return f"{index.rstrip('/')}/{plan.build}/torch/"


def _torch_versions(python: str, *options: str) -> tuple[list[str], str]:
    """Those that pip can find, and all that it printed."""
    command = [python, "-m", "pip", "index", "versions", "torch", "--retries=1", "--timeout=15", *options]
    printed = run_quietly(*command, seconds=300).stdout
    found = re.search(r"^Available versions: (.*)", printed, re.MULTILINE)
    return found[1].strip().split(", ") if found else [], printed


def torch_options(python: str, plan: Plan) -> tuple[list[str], str]:
    """pip's arguments for torch, and a warning. PyTorch's index is asked only if pip's sources lack it."""
    wanted = plan.torch.rpartition("=")[2]
    versions, printed = _torch_versions(python)
    if wanted in versions:
        return [plan.torch], ""
    if not versions:
        raise PetError(pip_failure(printed))
    if plan.is_on_pypi:
        raise PetError(f"pip's index has no torch {wanted} for this Python. Check pip's settings.")
    page = torch_page(plan)
    if wanted in _torch_versions(python, "--no-index", f"--find-links={page}")[0]:
        return [plan.torch, f"--find-links={page}"], ""
    problem = f"torch {wanted} was not found at {page}."
    if plan.build == "cpu":
        return [f"torch=={plan.torch_version}"], f"{problem} The usual build is used, which is about 3 GB."
    raise PetError(f"{problem} Check the connection and any firewall, or set {INDEX_VARIABLE} to a mirror.")


def pip_failure(printed: str) -> str:
    """The cause and the remedy, from what pip printed last."""
    lines = [line.strip() for line in printed.splitlines() if line.strip()] or ["pip printed nothing"]
    for pattern, cause in _CAUSES.items():
        if re.search(pattern, "\n".join(lines[-15:]), re.IGNORECASE):
            return cause
    errors = [line for line in lines if line.lower().startswith("error")] or lines
    return f"The packages could not be installed ({errors[-1][:300]})."
