"""The table of docs/speed.md: this checkout timed beside release 0.3.0, on an idle machine.

pip install ".[benchmarks]"
python benchmarks/speed.py [commands posteriors estimates samples workers simulation]

The release is taken from git and runs on the same libraries. Both start with empty caches.
"""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path

import pandas as pd
from tables import markdown, recorded

RELEASE = "2d7fef5"
CHECKOUT = Path(__file__).resolve().parents[1]
PARTS = ("commands", "posteriors", "estimates", "samples", "workers", "simulation")
RELEASES_DEMO = "The demo of 0.3.0, warm, s"


class Version:
    """A copy of lrrbayes, with caches of its own."""

    def __init__(self, tree, scratch):
        scratch.mkdir()
        self.scratch = scratch
        self.environment = os.environ | {
            "PYTHONPATH": str(tree),
            "NUMBA_CACHE_DIR": str(scratch / "numba"),
            "PYTENSOR_FLAGS": f"base_compiledir={scratch / 'pytensor'}",
            "OMP_NUM_THREADS": "1",
            "OPENBLAS_NUM_THREADS": "1",
        }
        self.python("-m", "compileall", "-q", tree / "lrrbayes")

    def python(self, *arguments):
        """Its output, its seconds, and the megabytes of its largest process."""
        start, pipes = time.perf_counter(), {"stdout": subprocess.PIPE, "text": True}
        with (self.scratch / "log").open("w+") as log:
            place = {"env": self.environment, "cwd": self.scratch, "stderr": log}
            process = subprocess.Popen([sys.executable, *map(str, arguments)], **place, **pipes)
            output, (_, status, usage) = process.stdout.read(), os.wait4(process.pid, 0)
            if status:
                sys.exit((self.scratch / "log").read_text())
        return output, time.perf_counter() - start, usage.ru_maxrss / 1024

    def command(self, *arguments):
        return self.python("-m", "lrrbayes", *arguments, "--out", "out", "--overwrite")[1:]

    def warm(self, *arguments):
        """A command's seconds, after one run that compiles what earlier commands did not need."""
        self.command(*arguments)
        return self.command(*arguments)[0]

    def measure(self, part):
        if part != "commands":
            return json.loads(self.python(CHECKOUT / "benchmarks" / "speed_library.py", part)[0])
        demo = self.scratch.parent / "release" / "models" / "demo.toml"
        cold = self.command("run", demo)[0]
        warm, megabytes = self.command("run", demo)
        return {
            RELEASES_DEMO: warm,
            "The extra time of its first run, s": cold - warm,
            "Its largest process, MB": megabytes,
            "lrrbayes fit, warm, s": self.warm("fit"),
        }


def main():
    with tempfile.TemporaryDirectory() as name:
        folder, rows = Path(name), {}
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=CHECKOUT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder / "release", filter="data")
        old, new = Version(folder / "release", folder / "old"), Version(CHECKOUT, folder / "new")
        for part in sys.argv[1:] or PARTS:
            now = new.measure(part)
            before = {} if part == "simulation" else old.measure(part)
            rows |= {label: (before.get(label), value) for label, value in now.items()}
            if part == "commands":
                spent = new.warm("run", CHECKOUT / "models" / "demo.toml")
                rows["Each version's own demo, warm, s"] = (before[RELEASES_DEMO], spent)
            print(part, rows, file=sys.stderr, flush=True)
    table = pd.DataFrame(rows, ["0.3.0", "Now"], dtype=float).T
    print(markdown(table.assign(Ratio=table["Now"] / table["0.3.0"]), "{:.3g}"))


if __name__ == "__main__":
    with recorded():
        main()
