"""`python install_backend.py [--remove]` installs, updates or removes the backend, with Blender's Python."""

import importlib
import sys
from pathlib import Path

BUNDLED_BACKEND = "neuralpets-backend.zip"  # its source, which the extension carries for pip


def main() -> int:
    addon = Path(__file__).resolve().parent
    if (addon / BUNDLED_BACKEND).is_file():
        source, folder, core = addon / BUNDLED_BACKEND, addon, "core"
    else:  # a checkout
        source, folder, core = addon.parent, addon.parent / "backend", "neuralpets_core"
    sys.path.append(str(folder))
    return importlib.import_module(f"{core}.install.installer").main(source)


if __name__ == "__main__":
    sys.exit(main())
