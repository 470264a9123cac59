"""Calls that `neuralpets_core.protocol.blender_calls` does not declare yet."""

import importlib
import inspect
from typing import Any

from neuralpets_core.progress import Report, ignore_progress


def call_by_name(function: str, arguments: Any, report: Report = ignore_progress) -> Any:
    module, name = function.split(":")
    implementation = getattr(importlib.import_module(f".{module}", __package__), name)
    if "report" in inspect.signature(implementation).parameters:
        arguments["report"] = report
    return implementation(**arguments)
