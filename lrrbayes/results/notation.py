"""What a problem calls its quantities, as plain data that is saved with the results."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

from lrrbayes.core.symbols import Symbol
from lrrbayes.problem import Exhibit, Problem


@dataclass(frozen=True)
class Notation:
    """A problem's `symbols` and `labels` by name, its `headlines` and its `parameters`' names."""

    symbols: dict[str, str] = field(default_factory=dict)
    labels: dict[str, str] = field(default_factory=dict)
    headlines: dict[str, list[str]] = field(default_factory=dict)
    parameters: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, problem: Problem) -> "Notation":
        """That of `problem` and its parameters."""
        parameters = problem.parameters
        labels = {name: str(label) for name, label in problem.labels.items()}
        return cls(
            {p.name: p.symbol for p in parameters if p.symbol},
            labels | {p.name: p.label for p in parameters if p.label},
            {
                str(heading): [names] if isinstance(names, str) else list(names)
                for heading, names in problem.headlines.items()
            },
            [p.name for p in parameters],
        )

    @classmethod
    def of_exhibit(cls, exhibit: Exhibit) -> "Notation":
        """That of the exhibit's result, if it has one, with the exhibit's own labels."""
        notation = exhibit._notation or cls()
        return replace(notation, labels={**notation.labels, **exhibit.labels})

    def applied(self, exhibits: Iterable[Exhibit]) -> list[Exhibit]:
        """The exhibits, which then show these symbols and labels."""
        return [replace(exhibit, _notation=self) for exhibit in exhibits]

    def symbol(self, name: str) -> Symbol | None:
        """The symbol given to `name`, or else the one that it spells."""
        return Symbol.parse(self.symbols.get(name, "")) or Symbol.of_name(name)

    def words(self, name: str) -> str:
        """A quantity's label, if it has one. A parameter keeps the name that options take."""
        return name if name in self.parameters else self.labels.get(name, name)
