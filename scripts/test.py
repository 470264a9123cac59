"""`python scripts/test.py [PYTEST ARGS]` runs the tests, and first installs what they need in `.venv`."""

import sys
from pathlib import Path

from environment import ROOT, Environment

WHOLE_SUITE = ["--numprocesses=auto", "--maxprocesses=4", "--dist=loadfile"]

if __name__ == "__main__":
    environment = Environment()
    environment.prepare("dev")
    # Paths count from where the user stands; with no arguments, the whole suite runs from anywhere.
    arguments = sys.argv[1:] or WHOLE_SUITE
    sys.exit(environment.run("-m", "pytest", *arguments, cwd=Path.cwd() if sys.argv[1:] else ROOT))
