"""Markdown tables, and the files in benchmarks/results/ that keep each benchmark's output."""

import io
import re
import shlex
import sys
from contextlib import contextmanager, redirect_stdout
from itertools import groupby
from pathlib import Path

import pandas as pd

RESULTS = Path(__file__).parent / "results"


def markdown(frame, style="{}"):
    def cell(value):
        return value if isinstance(value, str) else "" if pd.isna(value) else style.format(value)

    rows = [[frame.index.name or "", *map(str, frame.columns)], ["---"] * (1 + frame.shape[1])]
    rows += [[str(name), *map(cell, values)] for name, *values in frame.itertuples()]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows) + "\n"


class _Echo(io.StringIO):
    """Keeps what is written to it, and passes it on to `stream`."""

    def __init__(self, stream):
        super().__init__()
        self._stream = stream

    def write(self, text):
        self._stream.write(text)
        return super().write(text)

    def flush(self):
        self._stream.flush()


def _as_markdown(output):
    """Printed text with its Markdown tables as they are, and the rest in code fences."""
    blocks = []
    for is_table, lines in groupby(output.splitlines(), key=lambda line: line.startswith("|")):
        text = "\n".join(lines).strip("\n")
        if text.strip():
            blocks.append(text if is_table else f"```text\n{text}\n```")
    return "\n\n".join(blocks)


def record(path, command, output):
    """Put `output` in the file at `path`, in place of any that the same `command` gave before.

    The rest of the file stays, as it holds notes and published figures that no run can make.
    """
    opening = f"<!-- output of {command} -->"
    closing = "<!-- end of output -->"
    section = f"{opening}\n\n`{command}` gives:\n\n{_as_markdown(output)}\n\n{closing}"
    text = path.read_text(encoding="utf-8") if path.exists() else f"# `{path.stem}.py`\n"
    earlier = re.search(f"{re.escape(opening)}.*?{closing}", text, re.DOTALL)
    text = text.replace(earlier[0], section) if earlier else f"{text}\n{section}\n"
    path.parent.mkdir(exist_ok=True)
    path.write_text(text, encoding="utf-8")


@contextmanager
def recorded():
    """Keep what a script prints in results/SCRIPT.md, unless it fails or is interrupted."""
    script = Path(sys.argv[0])
    # A path is recorded by its last part, as the rest means nothing on another machine.
    arguments = [Path(argument).name or argument for argument in sys.argv[1:]]
    command = shlex.join(["python", f"benchmarks/{script.name}", *arguments])
    with redirect_stdout(_Echo(sys.stdout)) as output:
        yield
    record(RESULTS / f"{script.stem}.md", command, output.getvalue())
