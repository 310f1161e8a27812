"""Plain text as inert LaTeX that pdflatex can set without further packages."""

import re
import unicodedata

from lrrbayes.core.symbols import GREEK

_ESCAPES = {
    **{c: "\\" + c for c in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}
# Greek letters that LaTeX writes as the Latin ones that they look like.
_LIKE_LATIN = dict(
    zip(
        "\u0391\u0392\u0395\u0396\u0397\u0399\u039a\u039c\u039d\u039f\u03a1\u03a4\u03a7\u03bf",
        "ABEZHIKMNOPTXo",
        strict=True,
    )
)
_MATHEMATICS = {letter: f"\\{name}" for name, letter in GREEK.items()} | {
    unicodedata.lookup(name): command
    for name, command in {
        "GREEK SMALL LETTER FINAL SIGMA": r"\varsigma",
        "GREEK THETA SYMBOL": r"\vartheta",
        "GREEK CAPITAL LETTER UPSILON": r"\Upsilon",
        "INCREMENT": r"\Delta",
        "MINUS SIGN": "-",
        "LESS-THAN OR EQUAL TO": r"\leq",
        "GREATER-THAN OR EQUAL TO": r"\geq",
        "NOT EQUAL TO": r"\neq",
        "ALMOST EQUAL TO": r"\approx",
        "INFINITY": r"\infty",
        "SQUARE ROOT": r"\surd",
        "PARTIAL DIFFERENTIAL": r"\partial",
        "N-ARY SUMMATION": r"\sum",
        "ELEMENT OF": r"\in",
        "PRIME": "'",
        "DIVISION SLASH": "/",
    }.items()
}
# Combining marks, which follow the letter that they stand on.
_ACCENTS = {
    "\u0300": r"\grave",
    "\u0301": r"\acute",
    "\u0302": r"\hat",
    "\u0303": r"\tilde",
    "\u0304": r"\bar",
    "\u0305": r"\bar",
    "\u0307": r"\dot",
    "\u0308": r"\ddot",
}
_SCRIPTS = {"<super>": "^", "<sub>": "_"}
_LETTER = re.compile(f"(?s)(.)([{''.join(_ACCENTS)}]*)")
# What pdflatex sets in its default fonts: most accented Latin letters, and common punctuation.
_KNOWN = re.compile(
    "[\n -~\xa0-\xaa\xac-\xba\xbc-\xcf\xd1-\xdd\xdf-\xef\xf1-\xfd\xff-\u0103\u0106-\u010f"
    "\u0112-\u0117\u011a-\u0125\u0128-\u012d\u0130-\u0137\u0139-\u013e\u0141-\u0148\u014c-\u0165"
    "\u0168-\u0171\u0174-\u017e\u0218-\u021b\u2010-\u2016\u2018\u2019\u201c\u201d\u2020-\u2022"
    "\u2026\u2030\u20ac\u2122\u2190-\u2193]"
)


def escaped(text: str) -> str:
    """`text` for LaTeX, with Greek letters and common mathematical signs as commands."""
    return _LETTER.sub(lambda found: _letter(*found.groups()), unicodedata.normalize("NFC", text))


def _letter(letter: str, accents: str) -> str:
    letter = _LIKE_LATIN.get(letter, letter)
    command = _MATHEMATICS.get(letter)
    if accents and (command or letter.isalnum()):
        command = command or letter
        for accent in accents:
            command = f"{_ACCENTS[accent]}{{{command}}}"
        return f"${command}$"
    if command:
        return f"${command}$"
    if unicodedata.category(letter) == "Cc":
        return " "
    plain = unicodedata.normalize("NFKD", letter)
    if _KNOWN.match(letter) or plain == letter:
        return _ESCAPES.get(letter, letter) + accents
    # A variant, such as a subscript, an italic, or a Greek letter with an accent.
    spelt = "".join(_letter(*found) for found in _LETTER.findall(plain))
    if unknown_characters(spelt):
        return letter
    script = _SCRIPTS.get(unicodedata.decomposition(letter).partition(" ")[0])
    return spelt if script is None else rf"${{}}{script}{{\mbox{{\tiny {spelt}}}}}$"


def unknown_characters(latex: str) -> str:
    """The characters in `latex`, each once, that pdflatex cannot set."""
    return "".join(dict.fromkeys(_KNOWN.sub("", latex)))
