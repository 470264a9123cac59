"""A script for a second Blender, which renders a world's panorama: -- LIBRARY WORLD FRAME OUTPUT CORE."""

import importlib
import importlib.util
import os
import sys
from pathlib import Path

_PACKAGE = "neuralpets_addon"


def main() -> None:
    library, name, frame, output, core = sys.argv[-5:]
    sys.path.append(str(Path(core).parent))  # in a checkout, the core is a package of its own
    spec = importlib.util.spec_from_file_location(_PACKAGE, Path(__file__).parents[1] / "__init__.py")
    assert spec and spec.loader
    sys.modules[_PACKAGE] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(sys.modules[_PACKAGE])
    panorama = importlib.import_module(f"{_PACKAGE}.scene.lighting.panorama")
    panorama.save_panorama(Path(library), name, int(frame), Path(output))


if __name__ == "__main__":
    try:
        main()
    finally:
        os._exit(0)  # the bpy module can hang while it shuts down
