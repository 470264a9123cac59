"""Progress from what `pip install --progress-bar raw` prints."""

import re
from pathlib import Path

from ..progress import Progress

_MEGABYTES = {"bytes": 1e-6, "kB": 1e-3, "MB": 1.0, "GB": 1e3}
_WHEEL = re.compile(r"^ *(Downloading|Using cached) \S+\.whl \(([\d.]+) (bytes|kB|MB|GB)\)", re.MULTILINE)
_BYTES_SO_FAR = re.compile(r"^Progress (\d+) of", re.MULTILINE)
_UNPACKING = re.compile(r"^Installing collected packages: (.*)", re.MULTILINE)


def pip_progress(printed: str, expected_megabytes: int, environment: Path) -> Progress:
    if unpacking := _UNPACKING.search(printed):
        total = unpacking[1].count(",") + 1
        done = sum(
            len(list(environment.glob(f"{site}/*.dist-info"))) for site in ("Lib/*", "lib/*/site-packages")
        )
        return Progress("Unpacking", min(done, total - 1), total)
    wheels = list(_WHEEL.finditer(printed))
    sizes = [float(wheel[2]) * _MEGABYTES[wheel[3]] for wheel in wheels]
    if wheels and wheels[-1][1] == "Downloading":
        sizes[-1] = max(map(int, _BYTES_SO_FAR.findall(printed, wheels[-1].end())), default=0) / 1e6
    done = round(sum(sizes))
    return Progress("Downloading (MB)", done, max(expected_megabytes, done + 1))
