"""Runs inside a child Blender: answers calls to add-on functions, one JSON line each way.

Started as a script by the `bpy` module's Python or by `blender --python`.
"""

import importlib
import importlib.util
import inspect
import json
import os
import sys
import traceback
from dataclasses import asdict
from pathlib import Path
from typing import Any, TextIO

MARK = "@neuralpets "  # sets replies apart from what Blender prints as it starts
_PACKAGE = "neuralpets_addon"


def _import_package() -> None:
    """Load the package by its path, since a user's Blender knows nothing of the backend's environment."""
    spec = importlib.util.spec_from_file_location(_PACKAGE, Path(__file__).with_name("__init__.py"))
    assert spec and spec.loader
    sys.modules[_PACKAGE] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(sys.modules[_PACKAGE])


def _send(replies: TextIO, **message: Any) -> None:
    try:
        print("\n" + MARK + json.dumps(message), file=replies, flush=True)
    except OSError:
        os._exit(1)  # the parent is gone, and nobody wants the rest of the work


def _answer(request: dict[str, Any], replies: TextIO) -> None:
    user_error = importlib.import_module(f"{_PACKAGE}.interchange.errors").PetError
    try:
        module, name = request["function"].split(":")
        function = getattr(importlib.import_module(f"{_PACKAGE}.{module}"), name)
        arguments = request["arguments"]
        if "report" in inspect.signature(function).parameters:
            arguments["report"] = lambda progress: _send(replies, progress=asdict(progress))
        _send(replies, result=function(**arguments))
    except user_error as error:
        _send(replies, error=str(error), kind=type(error).__name__)
    except Exception:
        _send(replies, fault=traceback.format_exc())


def main() -> None:
    replies = os.fdopen(os.dup(1), "w", encoding="ascii")
    os.dup2(2, 1)
    _import_package()
    for line in sys.stdin:
        _answer(json.loads(line), replies)
    os._exit(0)  # the bpy module can hang or crash while it shuts down


if __name__ == "__main__":
    main()
