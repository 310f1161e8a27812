"""Finding disasters in a panel of output per head, by Grammig and Soenksen's rules (section 3)."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from lrrbayes.core.typing import Array
from lrrbayes.data import datasets
from lrrbayes.errors import DataError, SettingsError, require_known
from lrrbayes.readers.panel import read_panel

# The contraction that a disaster exceeds, as in the paper.
THRESHOLD = 0.145
# The paper's robustness checks.
THRESHOLDS = (0.095, THRESHOLD, 0.195)
# Demobilisations, in which output fell but consumption did not (footnote 9).
POSTWAR = (
    ("CAN", 1917, 1921),
    ("ITA", 1918, 1921),
    ("GBR", 1918, 1921),
    ("GBR", 1943, 1947),
    ("USA", 1944, 1947),
)
# The longest run of missing years that a contraction may span: the paper's wartime gaps fit.
MAX_GAP = 10
# The largest panel. Step one has a row for each country-year; the bundled panel has about 4,000.
MAX_COUNTRY_YEARS = 100_000
_COLUMNS = {"country": str, "peak": int, "trough": int, "size": float, "excluded": bool}


@dataclass(frozen=True, eq=False, repr=False)
class Disasters:
    """The result of `find_disasters`.

    Attributes:
        contractions: Every contraction larger than `smallest`, by `country`, with the years of
            its `peak` and `trough`, its `size` as a decimal and whether it is `excluded`.
        country_years: The number of observations in the panel.
        threshold: The size that a disaster exceeds.
        smallest: The lowest threshold that `contractions` can serve.
        source: Where the panel came from.
        warnings: What looked suspect in it.
    """

    contractions: pd.DataFrame
    country_years: int
    threshold: float = THRESHOLD
    smallest: float = 0.0
    source: str = ""
    warnings: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if not (isinstance(self.threshold, Real) and 0 < self.threshold < 1):
            raise SettingsError(
                f"threshold must be a decimal between 0 and 1, like 0.145; it is {self.threshold!r}"
            )
        if self.threshold < self.smallest:
            raise SettingsError(
                f"contractions below {self.smallest:g} were not kept; give the panel itself to use "
                f"a threshold of {self.threshold:g}"
            )
        if self.country_years > MAX_COUNTRY_YEARS:
            raise DataError(_too_large(self.country_years))

    @property
    def table(self) -> pd.DataFrame:
        """The disasters: `country`, `peak`, `trough` and `size`."""
        found = self.contractions
        kept = found[(found["size"] > self.threshold) & ~found["excluded"]]
        return kept.drop(columns="excluded").reset_index(drop=True)

    @property
    def sizes(self) -> Array:
        """Their sizes."""
        sizes = self.contractions["size"].to_numpy()
        return sizes[(sizes > self.threshold) & ~self.contractions["excluded"].to_numpy()]

    def probability(self, periods_per_year: int = 1) -> float:
        """The chance of a disaster in one period (2.20)."""
        return float(compounded(len(self.sizes) / self.country_years, 1 / periods_per_year))

    def at(self, threshold: float) -> "Disasters":
        """The same panel's disasters at another threshold."""
        return replace(self, threshold=threshold)

    def __repr__(self) -> str:
        sizes = self.sizes
        mean = f", mean size {sizes.mean():.1%}" if len(sizes) else ""
        return (
            f"<Disasters: {len(sizes)} above {self.threshold:.1%} in {self.country_years:,} "
            f"country-years{mean}; {self.source}>"
        )


def compounded(probability: Any, periods: float) -> Array:
    """The chance of a disaster in `periods` periods, from the chance in one."""
    with np.errstate(divide="ignore"):
        return -np.expm1(periods * np.log1p(-probability))


def with_sizes(disasters: Disasters, sizes: Array) -> Disasters:
    """A panel as large, with other disasters, which have no place or date."""
    frame = pd.DataFrame({"country": "", "peak": 0, "trough": 0, "size": sizes, "excluded": False})
    return replace(disasters, contractions=frame, smallest=disasters.threshold, warnings=())


def to_record(disasters: Disasters) -> dict[str, Any]:
    """What results keep of a user's panel, as JSON values."""
    found = disasters.contractions
    smallest = max(disasters.smallest, min(disasters.threshold, *THRESHOLDS))
    return {
        "source": disasters.source,
        "country_years": disasters.country_years,
        "smallest": smallest,
        "warnings": list(disasters.warnings),
        "contractions": found[found["size"] > smallest].to_dict("list"),
    }


def from_record(record: Mapping[str, Any], threshold: float) -> Disasters:
    """The reverse of `to_record`."""
    try:
        frame = pd.DataFrame(record["contractions"])[list(_COLUMNS)].astype(_COLUMNS)
        count = int(record["country_years"])
        smallest = float(record["smallest"])
        source = str(record["source"])
        warnings = tuple(map(str, record["warnings"]))
        valid = len(frame) < count and frame["size"].between(0, 1, inclusive="neither").all()
    except (KeyError, TypeError, ValueError):
        valid = False
    if not valid:
        raise SettingsError(
            "panel must be a file, a DataFrame of years by country, or the record of one from "
            "saved results"
        )
    return Disasters(frame, count, threshold, smallest, source, warnings)


def find_disasters(
    panel: pd.DataFrame | str | PathLike[str] | None = None,
    threshold: float = THRESHOLD,
    *,
    countries: Literal["paper"] | Sequence[str] | None = None,
    years: tuple[int, int] | None = None,
    exclude: Sequence[tuple[str, int, int]] | None = None,
) -> Disasters:
    """The peak-to-trough contractions larger than `threshold`.

    A contraction runs through one year of growth if the next year sets a new low, unless that
    growth regained the peak. It runs through up to ten missing years.

    Args:
        panel: Annual levels per head, years by country, or a file that `read_panel` takes. The
            bundled Maddison panel by default.
        threshold: The size that a disaster exceeds, as a decimal.
        countries: The columns to use, or `paper` for the paper's 35. All by default.
        years: The first and last year to use. All by default.
        exclude: Episodes `(country, first year, last year)`; a contraction that overlaps one does
            not count. The paper's five post-war episodes by default.

    Returns:
        The `contractions`, their `sizes` and their `probability`.

    Examples:
        >>> from lrrbayes.economies import disasters
        >>> bool(disasters.find_disasters(threshold=0.2).sizes.min() > 0.2)
        True
    """
    if panel is None:
        table = datasets.gdp_per_capita()
        source = "bundled Maddison 2023 panel"
    elif isinstance(panel, pd.DataFrame):
        table = panel
        source = "a DataFrame"
    else:
        table = read_panel(panel)
        source = Path(panel).name
    table = _chosen(_by_year(table), countries, years)
    if exclude is not None:
        require_known("country", [episode[0] for episode in exclude], table.columns)
        if any(first >= last for _, first, last in exclude):
            raise SettingsError("each episode to exclude is (country, first year, a later year)")
    episodes = POSTWAR if exclude is None else exclude

    rows = []
    count = 0
    isolated = 0
    for country in table.columns:
        series = table[country].dropna()
        dates = series.index.to_numpy()
        levels = series.to_numpy()
        count = count + len(dates)
        isolated = isolated + int((np.diff(dates) > 1).sum())
        breaks = np.flatnonzero(np.diff(dates) > MAX_GAP + 1) + 1
        for start, stop in pairwise([0, *breaks, len(dates)]):
            for peak, trough, size in _contractions(dates[start:stop], levels[start:stop]):
                out = any(c == country and peak < b and trough > a for c, a, b in episodes)
                rows.append((country, peak, trough, size, out))
    warnings = []
    if isolated > 0.02 * count:
        warnings.append(
            f"{isolated / count:.0%} of the panel's observations follow a gap, which hides "
            "disasters or merges them; choose countries and years that have annual data."
        )
    source += f", {table.shape[1]} countries, {table.index[0]}-{table.index[-1]}"
    frame = pd.DataFrame(rows, columns=list(_COLUMNS)).astype(_COLUMNS)
    return Disasters(frame, count, threshold, 0.0, source, tuple(warnings))


def _contractions(years: Array, levels: Array) -> Iterator[tuple[int, int, float]]:
    peak = 0
    last = len(levels) - 1
    while peak < last:
        trough = peak
        while trough < last:
            if levels[trough + 1] < levels[trough]:
                trough += 1
            elif (
                trough + 2 <= last
                and years[trough + 1] == years[trough] + 1
                and levels[trough + 2] < levels[trough]
                and levels[trough + 1] < levels[peak]
            ):
                trough += 2
            else:
                break
        if trough > peak:
            yield int(years[peak]), int(years[trough]), float(1 - levels[trough] / levels[peak])
        peak = trough + 1


def _too_large(count: int) -> str:
    return (
        f"the panel has {count:,} observations and the limit is {MAX_COUNTRY_YEARS:,}; choose "
        "fewer countries or years"
    )


def _by_year(panel: pd.DataFrame) -> pd.DataFrame:
    """The panel with whole years down its index, in order."""
    panel = panel.rename(columns=str)
    if panel.columns.has_duplicates:
        raise DataError("two columns of the panel have the same name; keep one for each country")
    named = [column for column in panel.columns if column.lower() == "year"]
    panel = panel.set_index(named[0]) if named else panel
    years = pd.Index(getattr(panel.index, "year", panel.index)).to_numpy()
    years = pd.to_numeric(years, errors="coerce")
    if not (np.isfinite(years).all() and (years % 1 == 0).all()) or len(set(years)) < len(years):
        raise DataError("the panel needs one row a year, with the years as its index")
    return panel.set_axis(years.astype(int)).sort_index()


def _chosen(
    panel: pd.DataFrame, countries: str | Sequence[str] | None, years: tuple[int, int] | None
) -> pd.DataFrame:
    if countries is not None:
        names = [countries] if isinstance(countries, str) else list(dict.fromkeys(countries))
        names = list(datasets.gdp_per_capita().columns) if countries == "paper" else names
        require_known("country", names, panel.columns)
        panel = panel[names]
    if years is not None:
        panel = panel.loc[years[0] : years[1]]
    panel = panel.dropna(how="all").dropna(axis=1, how="all")
    if len(panel) < 2:
        raise DataError("the panel has fewer than two years; check its `countries` and `years`")
    if (count := int(panel.notna().to_numpy().sum())) > MAX_COUNTRY_YEARS:
        raise DataError(_too_large(count))
    numbers = panel.apply(pd.to_numeric, errors="coerce").astype(float)
    wrong = (panel.notna() & ~((numbers > 0) & np.isfinite(numbers))).to_numpy()
    if wrong.any():
        row, column = np.argwhere(wrong)[0]
        raise DataError(
            f"the panel's {panel.columns[column]!r} is {panel.iat[row, column]} in "
            f"{panel.index[row]}; supply positive levels, not growth rates, and NaN where unknown"
        )
    return numbers
