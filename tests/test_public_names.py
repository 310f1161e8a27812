"""What has been released stays, and nothing is public by accident.

`public_names.txt` has a line for each public name, member, argument, option and flag. After adding
one, run `python tests/test_public_names.py`, which adds lines and never removes any. A member that
is not meant for users takes a leading underscore, or is listed in `INTERNAL`.
"""

import dataclasses
import inspect
import re
import shutil
import sys
from importlib import import_module
from pathlib import Path

from typer.main import get_command

import lrrbayes as lb
from lrrbayes.bayes.settings import SamplerSettings
from lrrbayes.cli import app
from lrrbayes.methods import METHODS, options_of
from lrrbayes.problem import Options
from lrrbayes.study import Study

PINNED = Path(__file__).with_name("public_names.txt")
MODULES = [
    "lrrbayes",
    "lrrbayes.data.datasets",
    "lrrbayes.problem",
    "lrrbayes.economies.cointegrated",
    "lrrbayes.economies.disasters",
    "lrrbayes.economies.sieve",
]
# Modules from which only the manual's examples import. Their names are pinned, and no more.
SHOWN = ["lrrbayes.economies.longrun.kalman", "lrrbayes.economies.longrun.timing"]
# Members through which the package's layers call each other; the manual does not offer them.
INTERNAL = {
    "DoublePowerLaw.depth_at",
    "DoublePowerLaw.depth_logpdf",
    "DoublePowerLaw.split",
    "Economy.at",
    "Economy.autocovariances",
    "Data.require_columns",
    "Economy.checked_values",
    "Economy.clearance",
    "Economy.conditionally_normal",
    "Economy.error_of",
    "Economy.draw_shocks",
    "Economy.growth_parameters",
    "Economy.has_one_state",
    "Economy.has_preferences",
    "Economy.is_standard",
    "Economy.linear_states",
    "Economy.linear_systems",
    "Economy.price_guesses",
    "Economy.shocks",
    "Economy.solve",
    "Estimate.of",
    "Estimate.require_problem",
    "Identification.of",
    "Options.apply",
    "Options.idle",
    "Options.names",
    "Options.updated",
    "Parameter.from_score",
    "Parameter.to_score",
    "Profile.of",
    "Step.changed",
    "Step.fixed_weights",
    "Step.hints",
    "Step.match",
    "Step.of",
    "Step.uncertainty",
    "Step.weights",
}


def arguments(name, function):
    """An entry for each argument; one that can be given by position carries its position."""
    for position, p in enumerate(inspect.signature(function).parameters.values()):
        if p.name != "self" and not p.name.startswith("_"):
            by_position = p.kind == p.POSITIONAL_OR_KEYWORD
            yield f"{name}({position}:{p.name})" if by_position else f"{name}({p.name})"


def members(kind):
    """A class's constructor and members, with those that it inherits within the package."""
    if not issubclass(kind, Exception):
        yield from arguments(kind.__name__, kind)
    ours = [base for base in kind.__mro__ if base.__module__.startswith("lrrbayes")]
    for key in {key for base in ours for key in (*vars(base), *inspect.get_annotations(base))}:
        name = f"{kind.__name__}.{key}"
        if key.startswith("_") or name in INTERNAL:
            continue
        yield name
        member = getattr(kind, key, None)
        if inspect.isroutine(member) and callable(member):
            yield from arguments(name, member)


def flags(name, command):
    """A command, its flags, and the same for its subcommands."""
    yield name
    for p in command.params:
        yield from (f"{name} {flag}" for flag in (*p.opts, *p.secondary_opts))
    for key, subcommand in getattr(command, "commands", {}).items():
        yield from flags(f"{name} {key}", subcommand)


def public_names():
    names = {f"option {name}" for name in Options.names()}
    names |= {f"sampler option {field.name}" for field in dataclasses.fields(SamplerSettings)}
    names |= {f"method {method} {name}" for method in METHODS for name in options_of(method)}
    names |= {f"study key {name}" for name in Study.model_fields}
    names |= set(flags("command", get_command(app)))
    for module in map(import_module, MODULES + SHOWN):
        for key in module.__all__:
            name = f"{module.__name__}.{key}"
            names.add(name)
            thing = getattr(module, key)
            if inspect.isfunction(thing):
                names.update(arguments(name, thing))
            elif inspect.isclass(thing) and module.__name__ in MODULES:
                names.update(members(thing))
    return names


def pinned(path=PINNED):
    return set(path.read_text().splitlines())


def pin(path):
    path.write_text("".join(f"{name}\n" for name in sorted(pinned(path) | public_names())))


def test_nothing_released_is_lost():
    assert sorted(pinned() - public_names()) == []


def test_nothing_is_public_unpinned():
    assert sorted(public_names() - pinned()) == [], "run: python tests/test_public_names.py"


def test_pinning_adds_a_new_member_and_keeps_a_lost_one(tmp_path, monkeypatch):
    path = Path(shutil.copy(PINNED, tmp_path))
    monkeypatch.setattr(lb.Fit, "polish", lambda self, *, hard: None, raising=False)
    monkeypatch.delattr(lb.Fit, "save")
    pin(path)
    assert {"Fit.polish", "Fit.polish(hard)"} <= pinned(path) - pinned()
    assert {"Fit.save", "Fit.save(1:folder)"} <= pinned(path) - public_names()


def test_each_function_explains_its_arguments_and_result_and_has_an_example():
    for module in map(import_module, MODULES):
        for function in filter(inspect.isfunction, (getattr(module, x) for x in module.__all__)):
            text = inspect.getdoc(function)
            described = re.findall(r"(?m)^    \**(\w+): ", text.split("\nReturns:\n")[0])
            assert described == list(inspect.signature(function).parameters), function
            assert "\nReturns:\n" in text and "\nExamples:\n    >>> " in text, function


if __name__ == "__main__":
    pin(PINNED)
    if lost := sorted(pinned() - public_names()):
        sys.exit(f"These are pinned, but no longer exist: {', '.join(lost)}")
