"""Publishers' files, each recognised by its content."""

from pathlib import Path

from lrrbayes.errors import DataError
from lrrbayes.readers.files.sheets import FilePath, Sheet, open_sheets
from lrrbayes.readers.publishers import countries, french, macro, market
from lrrbayes.readers.publishers.contents import QUANTITIES, PublishedFile

# FRED's layout is the least distinctive, so it comes last.
_READERS = (
    macro.read_bea,
    french.read_french,
    market.read_goyal_welch,
    market.read_shiller,
    market.read_crsp,
    countries.read_maddison,
    countries.read_barro_ursua,
    macro.read_cay,
    macro.read_per_capita,
    macro.read_fred,
)


class PublishedFileError(DataError):
    """A publisher's file was given where a finished table belongs."""

    def __init__(self, message: str, source: PublishedFile | None = None) -> None:
        super().__init__(message)
        self.source = source


def recognise(sheets: list[Sheet], file: str) -> PublishedFile | None:
    """The contents of a publisher's file, or None for any other."""
    if not sheets:
        return None
    return next(filter(None, (read(sheets, file) for read in _READERS)), None)


def read_published(path: FilePath) -> PublishedFile:
    """The contents of a file that must be a publisher's."""
    source = recognise(open_sheets(path), Path(path).name)
    if source is None:
        raise DataError(
            f"{Path(path).name} is not in a layout of FRED, BEA, Shiller, Goyal-Welch, French, "
            "CRSP or Lettau-Ludvigson; give the file as downloaded, or, if it is a finished table, "
            "pass it straight to read_data or `lrrbayes fit`"
        )
    return source


def refuse_published(sheets: list[Sheet], path: Path) -> None:
    """Raise `PublishedFileError` if the sheets are a publisher's."""
    source = recognise(sheets, path.name)
    if source is None or (source.publisher == "FRED" and not _has_quantities(source)):
        return
    remedy = "make one from it with build_data or `lrrbayes data build`"
    if source.panel is not None:
        remedy = "it is a panel of countries, for the disaster methods"
    raise PublishedFileError(
        f"{path.name} is a publisher's file ({source.publisher}), not a table of g, gd, rm, rf "
        f"and zm; {remedy}",
        source,
    )


def _has_quantities(source: PublishedFile) -> bool:
    return any(series.name in QUANTITIES for series in source.series)
