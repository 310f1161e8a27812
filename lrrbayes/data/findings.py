"""What a check finds wrong with a table."""

from collections.abc import Sequence
from typing import Self

from lrrbayes.core.messages import Message, Option, joined
from lrrbayes.errors import DataError


class Finding(Message):
    """One problem of a table. It is also its own text, so that it can stand among warnings.

    Attributes:
        code: The kind of problem, such as `gap` or `annualised`.
        column: The series concerned, or None if it is the whole table.
        remedy: What to do. Where an option mends the table, it is the first of `remedy.options`.
        fatal: Whether the table is refused for it.
    """

    code: str
    column: str | None
    remedy: Message
    fatal: bool

    def __new__(
        cls, code: str, column: str | None, problem: str, *remedy: str | Option, fatal: bool = False
    ) -> Self:
        advice = Message(*remedy)
        finding = super().__new__(cls, problem, "; " if advice else "", advice)
        finding.code = code
        finding.column = column
        finding.remedy = advice
        finding.fatal = fatal
        return finding

    @property
    def questions_units(self) -> bool:
        """Whether the remedy is to declare the units of `column`."""
        return any(o.name == "units" and self.column in o.value for o in self.remedy.options)


def refusal(findings: Sequence[Finding]) -> DataError:
    """The error that lists a table's fatal findings, and then the others."""
    lines: list[str] = [finding for finding in findings if finding.fatal]
    if len(lines) > 1:
        numbered = [Message(f"({number}) ", line) for number, line in enumerate(lines, 1)]
        lines = [f"the table has {len(lines)} faults", *numbered]
    lines += [Message("Also suspect: ", finding) for finding in findings if not finding.fatal]
    return DataError(joined(".\n", lines))
