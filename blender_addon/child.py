"""Runs inside a child Blender: answers calls to add-on functions, one JSON line each way.

Started as a script by the `bpy` module's Python or by `blender --python`. The last argument is the
folder of the core package, which can be imported only after `main` has loaded it from there.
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

_PACKAGE, _CORE = "neuralpets_addon", "neuralpets_core"


def _import_package(name: str, folder: Path) -> None:
    """Load a package by its path, since a user's Blender knows nothing of the backend's environment."""
    spec = importlib.util.spec_from_file_location(name, folder / "__init__.py")
    assert spec and spec.loader
    sys.modules[name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(sys.modules[name])


def _send(replies: TextIO, **message: Any) -> None:
    from neuralpets_core.protocol.blender_calls import REPLY_MARK

    try:
        print("\n" + REPLY_MARK + json.dumps(message), file=replies, flush=True)
    except OSError:
        os._exit(1)  # the parent has exited, so the work is no longer needed


def _answer(request: dict[str, Any], replies: TextIO) -> None:
    from neuralpets_core.devices import reporting_devices
    from neuralpets_core.errors import PetError
    from neuralpets_core.progress import Progress
    from neuralpets_core.protocol.blender_calls import CALLS
    from neuralpets_core.protocol.codec import Codec

    def report(progress: Progress) -> None:
        _send(replies, progress=asdict(progress))

    try:
        call, codec = CALLS[request["call"]], Codec(Path(request["scratch"]))
        function = getattr(importlib.import_module(f"{_PACKAGE}.{call.module}"), call.name)
        arguments = {
            name: codec.decode(data, call.parameter_types[name])
            for name, data in request["arguments"].items()
        }
        if "report" in inspect.signature(function).parameters:
            arguments["report"] = report
        with reporting_devices(report):
            result = function(**arguments)
        _send(replies, result=codec.encode(result, call.result_type))
    except PetError as error:
        _send(replies, error=str(error), kind=type(error).__name__)
    except Exception:
        _send(replies, fault=traceback.format_exc())


def main() -> None:
    replies = os.fdopen(os.dup(1), "w", encoding="ascii")
    os.dup2(2, 1)
    _import_package(_CORE, Path(sys.argv[-1]))
    _import_package(_PACKAGE, Path(__file__).parent)
    for line in sys.stdin:
        _answer(json.loads(line), replies)
    os._exit(0)  # the bpy module can hang or crash while it shuts down


if __name__ == "__main__":
    main()
