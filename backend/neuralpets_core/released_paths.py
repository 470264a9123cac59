"""The import paths of release 0.1.0. Each still imports, and gives the module that took its place."""

import importlib
import sys
from collections.abc import Sequence
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

# A path that starts with a dot is relative to the package that it is listed under.
MOVED: dict[str, dict[str, str]] = {
    "neuralpets": {
        "groom": ".pipeline.groom",
        "keypoint_tables": ".io.keypoint_tables",
        "shot": ".blender.shot",
    },
    "neuralpets_addon": {
        "interchange.animal": "core.animal",
        "interchange.camera": "core.camera",
        "interchange.dataset": "core.formats.dataset",
        "interchange.errors": "core.errors",
        "interchange.history": "core.dynamics.history",
        "interchange.messages": "core.protocol.messages",
        "interchange.shared_memory": "core.protocol.shared_memory",
        "motion.blender.animate": ".motion.animate",
        "motion.controller": "core.motion.controller",
        "motion.drive": "core.motion.drive",
        "motion.figure": "core.motion.figure",
        "motion.model": "core.motion.model",
    },
}
_EMPTY_PACKAGES = ("interchange", "motion.blender")


class _Redirect(MetaPathFinder, Loader):
    def __init__(self, package: str, moved: dict[str, str]) -> None:
        self.package, self._moved = package, moved

    def find_spec(
        self, fullname: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        name = fullname.removeprefix(f"{self.package}.")
        if name == fullname:
            return None
        if name in self._moved:
            return ModuleSpec(fullname, self, loader_state=self._moved[name])
        if name in _EMPTY_PACKAGES and any(old.startswith(f"{name}.") for old in self._moved):
            return ModuleSpec(fullname, None, is_package=True)
        return None

    def exec_module(self, module: ModuleType) -> None:
        assert module.__spec__
        new = module.__spec__.loader_state
        name = self.package + new if new.startswith(".") else f"{__package__}{new.removeprefix('core')}"
        sys.modules[module.__name__] = importlib.import_module(name)


def redirect_released_paths(package: str, released_as: str) -> None:
    """`package` differs from `released_as` in the extension, which Blender names after its repository."""
    if not any(getattr(finder, "package", None) == package for finder in sys.meta_path):
        sys.meta_path.append(_Redirect(package, MOVED[released_as]))
