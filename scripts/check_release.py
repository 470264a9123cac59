"""Install Neural Pets as users will, and run `demo` outside the checkout with no system compiler.

python scripts/check_release.py [--source wheel|git] [--keep DIR] [-- DEMO OPTIONS]

It checks the last commit. Each source gets a new environment, which takes about 3 GB.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from environment import ROOT, Environment, choose_plan, choose_python, this_machine, torch_options


def requirement(source: str, folder: Path, python: Path) -> str:
    repository = "git+" + ROOT.as_uri().replace("file:///", "file://localhost/")  # older pips want a host
    if source == "git":
        return f"neuralpets[blender] @ {repository}"
    subprocess.run([python, "-m", "pip", "wheel", "-q", "--no-deps", "-w", folder, repository], check=True)
    return f"{next(folder.glob('neuralpets-*.whl'))}[blender]"


def check(source: str, folder: Path, demo_options: list[str]) -> dict[str, object]:
    environment = Environment(folder)
    subprocess.run([choose_python(folder / "python"), "-m", "venv", environment.folder], check=True)
    torch, _ = torch_options(str(environment.python), choose_plan(this_machine()))
    if not environment.pip_install(
        "-q", "--no-compile", *torch, requirement(source, folder, environment.python)
    ):
        sys.exit(f"The installation from {source} failed, for the reason pip gives above.")
    variables = {name: value for name, value in os.environ.items() if name not in ("CXX", "PYTHONPATH")}
    variables |= {"PATH": str(environment.programs), "NEURALPETS_CACHE": str(folder / "kernels")}
    command = [str(environment.programs / "neuralpets"), "demo", "--json", *demo_options]
    figures = json.loads(subprocess.check_output(command, cwd=folder, env=variables))
    if not all((folder / figures[name]).is_file() for name in ("pet", "model", "animation")):
        sys.exit(f"The demo from {source} did not leave its files.")
    return {"source": source} | {name: figures[name] for name in ("psnr", "seconds")}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--source", choices=("wheel", "git"), help="default: both")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="work here, and leave the results")
    parser.add_argument("demo_options", nargs="*")
    arguments = parser.parse_args()
    for source in [arguments.source] if arguments.source else ["wheel", "git"]:
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(arguments.keep or scratch).absolute() / source
            print(json.dumps(check(source, folder, arguments.demo_options)), flush=True)


if __name__ == "__main__":
    main()
