"""Neural Pets for Blender. `bpy` loads only on `register`."""

import importlib
import pkgutil
from types import ModuleType

from neuralpets_core.released_paths import redirect_released_paths

redirect_released_paths(__name__, "neuralpets_addon")


def _interface_modules() -> list[ModuleType]:
    """The modules of `ui` that have something to register."""
    ui = importlib.import_module(".ui", __package__)
    names = sorted(found.name for found in pkgutil.iter_modules(ui.__path__))
    modules = (importlib.import_module(f".{name}", ui.__name__) for name in names)
    return [module for module in modules if hasattr(module, "register")]


def register() -> None:
    for module in _interface_modules():
        module.register()


def unregister() -> None:
    for module in reversed(_interface_modules()):
        module.unregister()
