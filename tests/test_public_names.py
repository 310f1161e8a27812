"""What has been released stays: `public_names.json` may gain entries, and never loses one.

After adding a name, rewrite the file with `python tests/test_public_names.py`.
"""

import dataclasses
import inspect
import json
import re
from importlib import import_module
from pathlib import Path

from typer.main import get_command

from lrrbayes.bayes.settings import SamplerSettings
from lrrbayes.cli import app
from lrrbayes.methods import METHODS, options_of
from lrrbayes.problem import Options

PINNED = Path(__file__).with_name("public_names.json")
MODULES = ["", ".data.datasets", ".problem"]
MODULES += [f".economies.{name}" for name in ("cointegrated", "disasters", "sieve")]
# Methods through which the package's layers call each other; the manual does not offer them.
PLUMBING = {"of", "require_problem", "apply", "updated", "names", "fixed_weights", "from_score"}
PLUMBING |= {"to_score", "depth_at", "depth_logpdf", "split", "idle", "is_standard"}
PLUMBING |= {"match", "uncertainty", "weights", "hints", "changed"}


def arguments(function):
    """Argument names; those that can be given by position carry their position."""
    found = enumerate(inspect.signature(function).parameters.values())
    return [f"{i}:{p.name}" if p.kind == p.POSITIONAL_OR_KEYWORD else p.name for i, p in found]


def surface():
    names = {"options": Options.names(), "sampler": list(dataclasses.asdict(SamplerSettings()))}
    names |= {f"method {method}": list(options_of(method)) for method in METHODS}
    for module in (import_module(f"lrrbayes{suffix}") for suffix in MODULES):
        names[module.__name__] = sorted(module.__all__)
        for name in module.__all__:
            thing = getattr(module, name)
            if inspect.isfunction(thing):
                names[f"{module.__name__}.{name}"] = arguments(thing)
            elif inspect.isclass(thing) and not issubclass(thing, Exception):
                members = {*vars(thing), *getattr(thing, "__annotations__", ())}
                names[name] = sorted(
                    key for key in members if key[0] != "_" and key not in PLUMBING
                )
                for key in names[name]:
                    if inspect.isroutine(member := getattr(thing, key, None)) and callable(member):
                        names[f"{name}.{key}"] = arguments(member)
    commands = dict(get_command(app).commands)
    commands |= {f"data {key}": value for key, value in commands.pop("data").commands.items()}
    for name, command in commands.items():
        names[f"command {name}"] = [flag for p in command.params for flag in p.opts]
    return names


def test_nothing_released_is_lost_and_nothing_is_exported_unpinned():
    now, pinned = surface(), json.loads(PINNED.read_text())
    lost = {key: set(names) - set(now.get(key, ())) for key, names in pinned.items()}
    assert {key: names for key, names in lost.items() if names} == {}
    assert now["lrrbayes"] == pinned["lrrbayes"]


def test_each_function_explains_its_arguments_and_result_and_has_an_example():
    for module in (import_module(f"lrrbayes{suffix}") for suffix in MODULES):
        for function in filter(inspect.isfunction, (getattr(module, x) for x in module.__all__)):
            text = inspect.getdoc(function)
            described = re.findall(r"(?m)^    \**(\w+): ", text.split("\nReturns:\n")[0])
            assert described == list(inspect.signature(function).parameters), function
            assert "\nReturns:\n" in text and "\nExamples:\n    >>> " in text, function


if __name__ == "__main__":
    lines = (f"{json.dumps(key)}: {json.dumps(names)}" for key, names in surface().items())
    PINNED.write_text("{\n" + ",\n".join(lines) + "\n}\n")
