import pytest

from lrrbayes.report import page
from lrrbayes.report.pictures import Picture


@pytest.fixture
def no_figures(monkeypatch):
    """Saving is several times as fast without the report's figures."""
    monkeypatch.setattr(page, "picture", lambda draw: Picture())
