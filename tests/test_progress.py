"""Progress is shown to somebody who is watching, and to nobody else."""

import io
import sys
from types import SimpleNamespace

import pytest

from lrrbayes.core.jit import compiled
from lrrbayes.core.progress import COMPILING, counter, shown
from lrrbayes.replication.engine import repeat


def work(progress=None):
    with shown(progress) as report:
        tick = counter(report, "sampling <macro>", 2)
        tick()
        exec(compile("def new(x): return x", "<none>", "exec"), made := {"__name__": __name__})
        compiled(made["new"])(1.0)
        with shown() as inner:
            inner("a nested stage", 0, 1)
        tick()


@pytest.fixture
def notebook(monkeypatch):
    frames = []

    def display(bundle, **_):
        frames.append(bundle["text/html"])
        return SimpleNamespace(update=display)

    shell = SimpleNamespace(kernel=None)
    monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: shell))
    monkeypatch.setitem(sys.modules, "IPython.display", SimpleNamespace(display=display))
    return frames


def test_a_notebook_shows_bars_and_clears_them(notebook):
    work()
    assert 'value="2" max="2"></progress> Sampling &lt;macro&gt;' in notebook[-2]
    assert COMPILING in notebook[-2]
    assert "nested" not in notebook[-2]
    assert notebook[-1] == ""


def test_a_callback_replaces_the_bars(notebook):
    seen = []
    work(lambda *event: seen.append(event))
    assert seen == [("sampling <macro>", done, 2) for done in range(3)]
    assert not notebook


@pytest.mark.parametrize("terminal", [True, False])
def test_only_a_terminal_shows_bars(monkeypatch, terminal):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", screen := type("Screen", (io.StringIO,), {})())
    screen.isatty = lambda: terminal
    work()
    assert ("Sampling <macro>" in screen.getvalue()) == ("Compiling" in screen.getvalue())
    assert bool(screen.getvalue()) == terminal


@pytest.mark.parametrize("workers", [1, 2])
def test_other_work_is_done_once_and_its_error_ends_the_run(workers):
    done, run = [], {"seed": 0, "stage": "test", "workers": workers}
    records = repeat(lambda rng: {"x": rng.random()}, 3, on_submit=lambda: done.append(1), **run)
    assert (len(records), done) == (3, [1])
    with pytest.raises(ZeroDivisionError):
        repeat(lambda rng: {}, 3, on_submit=lambda: 1 / 0, **run)
