"""What the results that show themselves as one table share."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from lrrbayes.report.table import Table


class Summarised(ABC):
    """A result that the terminal, Jupyter and LaTeX show as its `summary()`."""

    @abstractmethod
    def summary(self) -> "Table":
        """The result as text."""

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()
