"""`python scripts/run.py ARGS` runs `neuralpets ARGS`, and first installs what it needs in `.venv`."""

import sys

from environment import Environment

if __name__ == "__main__":
    environment = Environment()
    environment.prepare()
    sys.exit(environment.run("-P", "-m", "neuralpets", *sys.argv[1:]))
