"""LaTeX that pdflatex takes with booktabs alone, and that fits a page."""

import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import lrrbayes as lb

SAVED = Path(__file__).with_name("format_1_last")
GREEK = "".join(map(chr, [*range(0x391, 0x3A2), *range(0x3A3, 0x3AA), *range(0x3AC, 0x3CF)]))
SIGNS = (
    "\xb5 \u03b2\u0302 x\u0304 \u03c3\u2081\xb2 \U0001d6fe \u2264 \u2212 \u221e \u03f5 \t\0 \xf6"
)
# Stops at a table that is wider than the text.
PREAMBLE = r"""\documentclass{article}\usepackage{booktabs}
\def\makebox[#1]#2{\sbox0{#2}\ifdim\wd0>#1 \errmessage{too wide: \the\wd0}\fi\usebox0}
\begin{document}
"""


def table(rows, columns, **settings):
    values = np.random.default_rng(0).normal(size=(len(rows), len(columns)))
    frame = pd.DataFrame(values * 10.0 ** -(np.arange(len(columns)) % 7), rows, columns)
    return lb.Exhibit("Title", frame, **settings)


WIDE = table(list("abc"), [f"column number {i}" for i in range(30)])
LONG = table([f"row {i}" for i in range(150)], ["x"], note="A long note. " * 40)
WORDY = table(["a name that goes on and on " * 6, "W" * 90], ["a heading that is long " * 4, "b"])


def test_a_greek_letter_is_set_like_its_name():
    named, lettered = (["mu", "sigma_c", "Gamma"], ["\u03bc", "\u03c3_c", "\u0393"])
    assert table(lettered, ["x"]).to_latex() == table(named, ["x"]).to_latex()
    latex = table(["1/\u03c8 \u2264 \u03b2\u0302"], ["x"]).to_latex(caption=GREEK)
    assert r"1/$\psi$ $\leq$ $\hat{\beta}$ & " in latex and latex.isascii()


def test_what_pdflatex_cannot_set_is_kept_and_pointed_out():
    latex = table(["\u6d88\u8cbb"], ["x"]).to_latex()
    assert "\u6d88\u8cbb & " in latex and "xelatex" in latex.splitlines()[0]
    assert "xelatex" not in table(["S\xf6nksen"], ["x"]).to_latex()


@pytest.mark.parametrize(("exhibit", "pages"), [(WIDE, 1), (LONG, 3)])
def test_a_table_that_is_cut_up_loses_no_cell(exhibit, pages):
    latex = exhibit.to_latex(label="tab:one")
    assert latex.count(r"\begin{tabular}") > 2 and latex.count(r"\label") == 1
    assert latex.count(r"\begin{table}") >= pages
    found = {}
    for name, cells in re.findall(r"(?m)^(\w[\w ]*) & (\$.*\$) \\\\$", latex):
        numbers = re.sub(r" \\cdot 10\^\{(.*?)\}", r"e\1", cells).replace("$", "").split(" & ")
        found.setdefault(name, []).extend(map(float, numbers))
    np.testing.assert_allclose(list(found.values()), exhibit.table, rtol=5e-3)


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_pdflatex_sets_every_table_within_the_page(tmp_path):
    fit = lb.load(SAVED)
    many = lb.compare({f"Sample number {i}": fit for i in range(9)})
    signs = table([GREEK[:20], SIGNS], [GREEK[20:30]], note=GREEK + SIGNS)
    tables = [fit, fit.identification, fit.bootstrap, many, *fit.exhibits, WIDE, LONG, WORDY, signs]
    texts = [*(x.to_latex() for x in tables), *(fit.to_latex(digits=d) for d in (2, 6, 17))]
    document = PREAMBLE + "\\clearpage\n".join(texts) + r"\end{document}"
    (tmp_path / "tables.tex").write_text(document, encoding="utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "tables.tex"]
    log = subprocess.run(command, cwd=tmp_path, capture_output=True).stdout.decode("latin-1")
    assert re.findall(r"(?m)^!.*|Float too large.*", log) == []
    assert (tmp_path / "tables.pdf").exists()
