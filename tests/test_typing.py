"""What a static checker is told of the package is what the package takes."""

import ast
import inspect
import subprocess
import sys
from dataclasses import fields
from pathlib import Path
from typing import Literal, get_args, get_origin, get_type_hints

import pytest

import lrrbayes as lb
from lrrbayes import keywords
from lrrbayes.bayes.settings import SamplerSettings
from lrrbayes.data import table
from lrrbayes.economies.catalogue import ECONOMIES
from lrrbayes.methods import METHODS, options_of
from lrrbayes.problem import Options, step
from lrrbayes.problem.keywords import Covariance, MomentSettings, ProblemOptions, Weighting
from lrrbayes.replication import bootstrap
from lrrbayes.results.fit import INFERENCES


def keys(kind):
    return set(kind.__annotations__)


def words(annotation):
    """The literal values anywhere in a type."""
    if get_origin(annotation) is Literal:
        return set(get_args(annotation))
    return set().union(*map(words, get_args(annotation)))


def test_a_checker_imports_each_public_name_from_its_home():
    nodes = ast.walk(ast.parse(Path(lb.__file__).read_text()))
    block = next(node for node in nodes if isinstance(node, ast.If)).body
    homes = {alias.name: line.module for line in block for alias in line.names}
    lazy = {name: f"lrrbayes.{home}" for name, home in lb._HOMES.items()}
    assert homes == lazy | {"datasets": "lrrbayes.data"}
    assert sorted(lb.__all__) == sorted([*homes, "__version__"])


def test_importing_the_package_loads_no_library():
    code = "import sys, lrrbayes; sys.exit(len({'numpy', 'pandas'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_the_typed_options_are_the_real_ones():
    own = {name for method in METHODS for name in options_of(method)}
    assert keys(ProblemOptions) == set(Options.names())
    assert keys(keywords.MethodOptions) == own | keys(ProblemOptions)
    assert keys(keywords.EstimateOptions) - keys(keywords.MethodOptions) == set(table.SETTINGS)
    assert keys(keywords.SamplerOptions) == {f.name for f in fields(SamplerSettings)}
    assert keys(keywords.BootstrapSettings) == set(bootstrap.SETTINGS)
    taken = list(inspect.signature(bootstrap.bootstrap).parameters)[2:]
    assert keys(keywords.BootstrapOptions) == set(taken) - {"on_submit"}  # That is for `fit`.
    attributes = {f.name for f in fields(lb.Problem)} - {"data", "build", "options"}
    assert keys(MomentSettings) - keys(ProblemOptions) == attributes


@pytest.mark.parametrize(
    ("typed", "real"),
    [
        (keywords.Method, METHODS),
        (keywords.EconomyName, ECONOMIES),
        (keywords.Inference, INFERENCES),
        (keywords.PdBasis, table.PD_BASES),
        (keywords.Dividends, table.DIVIDEND_BASES),
        (keywords.Resampling.__annotations__["kind"], bootstrap.KINDS),
        (Weighting, [*step.WEIGHTINGS, "hj"]),
        (Covariance, step.COVARIANCES),
    ],
)
def test_the_typed_names_are_the_real_ones(typed, real):
    assert words(typed) == set(real)


def test_the_typed_choices_are_the_methods_own():
    # These are settled before a method sees them.
    real = {"economy": set(ECONOMIES), "lags": {"bic"}, "risk_free": set(table.RISK_FREE_RATES)}
    for method in METHODS:
        for name, option in options_of(method).items():
            real[name] = real.get(name, set()) | words(option.annotation)
    typed = get_type_hints(keywords.MethodOptions, localns={"BaseEconomy": lb.Economy})
    assert {name: words(typed[name]) for name in real} == real


@pytest.mark.parametrize("name", ["posterior", "misfit", "conditional", "sampler"])
def test_the_typed_choices_are_the_samplers_own(name):
    with pytest.raises(lb.SettingsError) as refusal:
        SamplerSettings(**{name: "?"})
    offered = str(refusal.value).split("choose from: ")[1].split(", ")
    assert words(keywords.SamplerOptions.__annotations__[name]) == set(offered)
