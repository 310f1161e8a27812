"""A MkDocs hook that brings in what lies outside docs/: the README, notebooks and linked files.

Links are written to work in the repository. The site has docs/ at its root, and each notebook as a
page, so they are adjusted here.
"""

import re
from pathlib import Path

from mkdocs.structure.files import File
from nbconvert import MarkdownExporter

ROOT = Path(__file__).parents[2]
# In the order of the numbers that start their names.
NOTEBOOKS = sorted(
    (path.relative_to(ROOT) for path in ROOT.glob("notebooks/*.ipynb")),
    key=lambda path: int(path.name.partition("_")[0]),
)
NOTEBOOK_INDEX = "notebooks/README.md"
COPIED = (
    "*.md",
    "CITATION.cff",
    "LICENSE",
    "models/*.toml",
    "models/README.md",
    NOTEBOOK_INDEX,
    "benchmarks/*.py",
    "benchmarks/results/*.md",
)
LINK = re.compile(r"(?<=\]\()(?!http)[^)#\s]+")


def on_config(config):
    start = next(section["Start"] for section in config.nav if "Start" in section)
    pages = [path.with_suffix(".md").as_posix() for path in NOTEBOOKS]
    start[-1] = {"Notebooks": [{"Contents": NOTEBOOK_INDEX}, *pages]}


def on_files(files, config):
    for path in (path for pattern in COPIED for path in ROOT.glob(pattern)):
        uri = path.relative_to(ROOT).as_posix()
        files.append(File.generated(config, uri, abs_src_path=str(path)))
    for path in NOTEBOOKS:
        text, extracted = MarkdownExporter().from_filename(
            str(ROOT / path), {"unique_key": path.stem}
        )
        for name, content in {f"{path.stem}.md": text, **extracted["outputs"]}.items():
            files.append(File.generated(config, f"notebooks/{name}", content=content))


def _in_site(link):
    if link.rstrip("/").endswith("notebooks"):
        link = f"{link.rstrip('/')}/README.md"
    return re.sub(r"\.ipynb$", ".md", link).replace("docs/", "")


def on_page_markdown(markdown, page, **_):
    up = "../" if page.file.generated_by is None else ""
    return LINK.sub(lambda found: _in_site(found[0].removeprefix(up)), markdown)
