"""What the commands do when a write fails."""

import errno
import tempfile
from pathlib import Path

import pytest

import lrrbayes as lb
from lrrbayes.cli import main

SAVED = Path(__file__).parents[1] / "results" / "format_1"
FULL = OSError(errno.ENOSPC, "No space left on device")


@pytest.mark.slow
@pytest.mark.parametrize("full", ["out", ""])
def test_a_fit_that_cannot_be_saved_goes_to_a_temporary_folder(tmp_path, monkeypatch, capsys, full):
    fit, write = lb.load(SAVED), Path.write_bytes

    def failing(path, content):
        if path.is_relative_to(tmp_path / full):
            raise FULL
        return write(path, content)

    monkeypatch.setattr("lrrbayes.api.fit", lambda *_, **__: fit)
    monkeypatch.setattr("lrrbayes.report.page.render", lambda *_: "")
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr(Path, "write_bytes", failing)
    assert main(["fit", "--out", str(tmp_path / "out")]) == 1
    message, spare = capsys.readouterr().err.splitlines()[-1], list(tmp_path.glob("lrrbayes-*"))
    assert "No space left" in message
    if full == "out":
        assert str(spare[0]) in message
        assert lb.load(spare[0]).compare().equals(fit.compare())
    else:
        assert not spare and "instead" not in message


def test_a_full_disk_is_one_line_and_a_truncated_file_is_no_interruption(monkeypatch, capsys):
    troubles = iter([FULL, EOFError()])

    def failing(*_, **__):
        raise next(troubles)

    monkeypatch.setattr("lrrbayes.api.estimate", failing)
    assert main(["estimate"]) == 1
    assert capsys.readouterr().err.startswith("error: cannot write the output: No space left")
    with pytest.raises(EOFError):
        main(["estimate"])
