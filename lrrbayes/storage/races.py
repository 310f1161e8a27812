"""Saving a race between economies in a folder."""

from os import PathLike

from lrrbayes.core.json import finite
from lrrbayes.data.write import as_text
from lrrbayes.report.race import render
from lrrbayes.results.race import Race
from lrrbayes.storage.fits import results_text, write_texts
from lrrbayes.storage.folder import replacing_results
from lrrbayes.storage.migrations import FORMAT_VERSION


def save(race: Race, folder: str | PathLike[str], *, overwrite: bool) -> None:
    """See `Race.save`."""
    with replacing_results(folder, overwrite) as scratch:
        record = {"format_version": FORMAT_VERSION, **finite(race.to_dict())}
        race.table.rename(index=as_text).to_csv(scratch / "comparison.csv", lineterminator="\n")
        texts = {
            "results.json": results_text(record, race),
            "comparison.tex": race.to_latex(),
            "report.html": render(race),
        }
        write_texts(scratch, texts)
