"""Runs every kernel check on a device, and times the kernels."""

import math
import traceback
from typing import Any

from neuralpets_core.progress import Progress, Report

from ..kernels.device import Kernels
from ..kernels.source import signatures
from ..rendering.renderer import Renderer
from .checks import CHECKS, Check, TimedKernels
from .synthetic_pet import bent, camera, random_pet
from .synthetic_strands import furry_pet

_STAGE = "Checking kernels"
_FRAME_SIZE, _FRAMES, _STRANDS = 512, 3, 30_000


def kernel_report(kernels: Kernels, report: Report) -> dict[str, Any]:
    """As JSON. A check that raises is a failed one, and the others still run."""
    timed, checks = TimedKernels(kernels), {}
    for done, (name, check) in enumerate(CHECKS.items()):
        report(Progress(_STAGE, done, len(CHECKS), name))
        checks[name] = _outcome(check, timed)
    report(Progress(_STAGE, len(CHECKS), len(CHECKS)))
    unchecked, ok = sorted({*signatures()} - {*timed.launches}), all(each["ok"] for each in checks.values())
    if ok:  # the checks' frames are too small to fill a GPU
        for pet in (random_pet(), furry_pet(_STRANDS, 0.001)):
            renderer = Renderer(pet, timed)
            for _ in range(_FRAMES):
                renderer.render(renderer.pose(bent()), camera(width=_FRAME_SIZE, height=_FRAME_SIZE))
    launches = {name: timed.best_launch(name) for name in sorted(timed.launches)}
    timings = {
        name: {"items": each.items, "ms": round(each.milliseconds, 3)} for name, each in launches.items()
    }
    return {"ok": ok, "checks": checks, "timings": timings, "unchecked": unchecked}


def _outcome(check: Check, kernels: Kernels) -> dict[str, Any]:
    results = {}
    try:
        for each in check(kernels):
            error = each.error if math.isfinite(each.error) else None
            results[each.name] = {"ok": each.ok, "error": error, "tolerance": each.tolerance}
    except Exception:
        return {"ok": False, "comparisons": results, "exception": traceback.format_exc()}
    return {"ok": all(result["ok"] for result in results.values()), "comparisons": results}
