"""Parameters' symbols: a small part of LaTeX that HTML and Matplotlib can show too."""

import re
import unicodedata
from typing import NamedTuple

_LOWER = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon phi chi psi omega"
)
_UPPER = "Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega"


def _letter(name: str) -> str:
    case = "CAPITAL" if name[0].isupper() else "SMALL"
    spelt = name.upper().replace("MBD", "MD")
    return unicodedata.lookup(f"GREEK {case} LETTER {spelt}")


GREEK = {name: _letter(name) for name in f"{_LOWER} {_UPPER}".split()}
GREEK |= {
    "varphi": GREEK["phi"],
    "phi": "\N{GREEK PHI SYMBOL}",
    "varepsilon": GREEK["epsilon"],
}
_NAMES = {_letter(name): name for name in f"{_LOWER} {_UPPER}".split()}
_COMMAND = rf"\\(?:{'|'.join(GREEK)})(?![A-Za-z])"
_SCRIPT = rf"({_COMMAND}|[A-Za-z0-9*]|\{{(?:{_COMMAND}|[A-Za-z0-9*,+-])+\}})"
_SYMBOL = re.compile(rf"({_COMMAND}|[A-Za-z][A-Za-z0-9]*)(?:_{_SCRIPT})?(?:\^{_SCRIPT})?")
_GREEK_NAME = re.compile(rf"({'|'.join(GREEK)})(?:_([a-z0-9]{{1,2}}))?")


class Symbol(NamedTuple):
    """A base with its subscript and superscript, each in LaTeX."""

    base: str
    below: str = ""
    above: str = ""

    @classmethod
    def parse(cls, latex: str) -> "Symbol | None":
        """The symbol that `latex` spells, if it is one."""
        found = _SYMBOL.fullmatch(latex) if isinstance(latex, str) else None
        return cls(*(part.strip("{}") for part in found.groups(""))) if found else None

    @classmethod
    def of_name(cls, name: str) -> "Symbol | None":
        """The symbol that a name such as `gamma` or `mu_c` spells out, if it does.

        The name may start with the Greek letter itself.
        """
        letter, mark, below = name.partition("_")
        if (spelt := _NAMES.get(unicodedata.normalize("NFKC", letter))) is not None:
            name = spelt + mark + below
        if not (found := _GREEK_NAME.fullmatch(name)):
            return None
        letter, below = found.groups("")
        # Bansal and Yaron write a phi with a subscript in its looped form.
        return cls("\\varphi" if letter == "phi" and below else f"\\{letter}", below)

    def latex(self) -> str:
        """In LaTeX, between dollar signs."""
        scripts = (("_", self.below), ("^", self.above))
        marks = "".join(f"{at}{x}" if len(x) == 1 else f"{at}{{{x}}}" for at, x in scripts if x)
        return f"${self.base}{marks}$"

    def html(self) -> str:
        """In HTML."""
        parts = zip(("{}", "<sub>{}</sub>", "<sup>{}</sup>"), self, strict=True)
        text = "".join(form.format(part) for form, part in parts if part)
        return f"<var>{re.sub(_COMMAND, lambda command: GREEK[command[0][1:]], text)}</var>"
