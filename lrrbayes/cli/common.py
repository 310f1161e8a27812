"""Flags, output and the progress display that the commands share."""

import functools
import inspect
import json
import shlex
import sys
import tomllib
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager
from typing import Annotated, Any, get_type_hints

import typer

from lrrbayes.core.json import finite
from lrrbayes.core.messages import Option
from lrrbayes.errors import SettingsError

ECONOMY_HELP = (
    "bansal-yaron, bansal-kiku-yaron, valuation-risk, valuation-risk-original, habit or "
    "time-varying-disasters."
)
ASSETS_HELP = "Portfolios to price beside the market, as value,growth."
Json = Annotated[bool, typer.Option("--json", help="Print JSON, alone, on standard output.")]
Seed = Annotated[int, typer.Option(help="The same seed gives the same result.")]
Level = Annotated[float, typer.Option(help="The intervals' probability.")]
Workers = Annotated[int | None, typer.Option(help="Processes to use; all cores by default.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace earlier output.")]
DrawCount = Annotated[int | None, typer.Option(help="Draws in each chain (1000).")]
Chains = Annotated[int | None, typer.Option(help="Chains (4).")]
Tune = Annotated[int | None, typer.Option(help="Tuning draws in each chain (300).")]
Digits = Annotated[
    int | None, typer.Option(min=1, max=17, help="Significant digits in the table of --latex.")
]
Set = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="NAME=VALUE", help="Change a parameter, as gamma=4. Repeatable."),
]


def as_flag(option: Option) -> str:
    """An option as the command line takes it: `--units g=percent`."""
    singular = {"columns": "column", "instruments": "instrument"}
    flag = "--" + singular.get(option.name, option.name).replace("_", "-")
    if option.value is None or option.value is True:
        return flag
    if isinstance(option.value, dict):
        values = [f"{name}={shlex.quote(str(value))}" for name, value in option.value.items()]
    else:
        items = option.value if isinstance(option.value, list) else [option.value]
        values = [shlex.quote(str(item)) for item in items]
    return " ".join(f"{flag} {value}" for value in values)


def pairs(flag: str, items: Iterable[str] | None) -> dict[str, str]:
    """The values of a repeated NAME=VALUE flag."""
    found: dict[str, str] = {}
    for item in items or ():
        name, _, value = (part.strip() for part in item.partition("="))
        if not name or not value:
            raise SettingsError(f"{flag} takes NAME=VALUE, not {item!r}")
        if found.setdefault(name, value) != value:
            raise SettingsError(f"{flag} is given twice for {name!r}; keep one")
    return found


def numbers(flag: str, items: Iterable[str] | None) -> dict[str, float]:
    """The values of a repeated NAME=NUMBER flag."""
    found = {}
    for name, text in pairs(flag, items).items():
        try:
            found[name] = float(text)
        except ValueError:
            raise SettingsError(f"{flag} {name} needs a number, like 0.5, not {text!r}") from None
    return found


def given(**values: Any) -> dict[str, Any]:
    """Those of `values` that the user set."""
    return {key: value for key, value in values.items() if value not in (None, {}, [])}


def _value(text: str) -> Any:
    """A TOML value; a bare word is text, and bare words with commas are a list."""
    try:
        return tomllib.loads(f"x = {text}")["x"]
    except tomllib.TOMLDecodeError:
        if "," in text and "(" not in text:
            return [_value(part.strip()) for part in text.strip("[]").split(",")]
        return {"True": True, "False": False}.get(text, text)


def _names(text: str) -> str | list[str]:
    """One name, or a list of those between commas."""
    return [name.strip() for name in text.split(",")] if "," in text else text


def _flag(name: str, metavar: str, text: str) -> Any:
    return typer.Option(name, metavar=metavar, help=text, rich_help_panel="The estimator")


def _estimator_options(
    method: Annotated[
        str,
        _flag(
            "--method",
            "M",
            "gmm-smm, indirect, likelihood, observable-sdf, cointegrated, disaster-mad, "
            "disaster-jpm, disaster-ahb, power-utility or sieve.",
        ),
    ] = "gmm-smm",
    economy: Annotated[str | None, _flag("--economy", "NAME", ECONOMY_HELP)] = None,
    engine: Annotated[str | None, _flag("--engine", "E", "exact or simulated.")] = None,
    decision_frequency: Annotated[
        str | None, _flag("--decision-frequency", "F", "The model's period; monthly by default.")
    ] = None,
    observed: Annotated[
        str | None, _flag("--observed", "SERIES", "What the likelihood sees, as g,gd,zm,rf.")
    ] = None,
    assets: Annotated[
        str | None, _flag("--assets", "NAMES", ASSETS_HELP + " Or a pattern, as 'p6_*'.")
    ] = None,
    weighting: Annotated[
        str | None,
        _flag(
            "--weighting",
            "W",
            "identity, diagonal, efficient, iterated, continuous, optimal or balanced.",
        ),
    ] = None,
    fix: Annotated[
        list[str] | None, _flag("--fix", "NAME=VALUE", "Hold a parameter, as psi=1. Repeatable.")
    ] = None,
    bounds: Annotated[
        list[str] | None, _flag("--bounds", "NAME=LOW,HIGH", "As gamma=1,50. Repeatable.")
    ] = None,
    prior: Annotated[
        list[str] | None,
        _flag("--prior", "NAME=PRIOR", "As 'gamma=LogNormal(mu=2, sigma=0.5)'. Repeatable."),
    ] = None,
    drop_moment: Annotated[
        list[str] | None, _flag("--drop-moment", "NAME", "Leave a moment out. Repeatable.")
    ] = None,
    option: Annotated[
        list[str] | None,
        _flag(
            "--option", "KEY=VALUE", "Any other option, as lags=185 or weighting.macro=identity."
        ),
    ] = None,
) -> dict[str, Any]:
    options = given(
        economy=economy,
        engine=engine,
        decision_frequency=decision_frequency,
        observed=observed,
        assets=assets and _names(assets),
        weighting=weighting,
        fixed=numbers("--fix", fix),
        bounds={name: _value(text) for name, text in pairs("--bounds", bounds).items()},
        priors=pairs("--prior", prior),
        drop=drop_moment,
    )
    for key, text in pairs("--option", option).items():
        outer, _, inner = key.partition(".")
        outer = outer.replace("-", "_")
        if outer in ("data", "method", "progress"):
            raise SettingsError(f"{outer} is not an option for --option; see the command's --help")
        if outer in options and not (inner and isinstance(options[outer], dict)):
            raise SettingsError(f"the option {outer} is given twice; keep one")
        options[outer] = {**options.get(outer, {}), inner: _value(text)} if inner else _value(text)
    return {"method": method, **options}


def _keywords(function: Callable[..., Any]) -> dict[str, inspect.Parameter]:
    """A function's parameters, keyword-only, with annotations resolved without importing Data."""
    hints = get_type_hints(function, localns={"Data": object}, include_extras=True)
    return {
        name: parameter.replace(kind=parameter.KEYWORD_ONLY, annotation=hints[name])
        for name, parameter in inspect.signature(function).parameters.items()
    }


def flags_for(name: str, read: Callable[..., Any]) -> Callable[..., Any]:
    """A decorator that replaces a command's parameter `name` by the parameters of `read`."""

    def decorate(command: Callable[..., Any]) -> Callable[..., Any]:
        reading = _keywords(read)
        own = _keywords(command)
        del own[name]

        @functools.wraps(command)
        def wrapper(**arguments: Any) -> Any:
            value = read(**{key: arguments.pop(key) for key in reading if key in arguments})
            return command(**{name: value}, **arguments)

        parameters = [*reading.values(), *own.values()]
        wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        wrapper.__annotations__ = {p.name: p.annotation for p in parameters}
        return wrapper

    return decorate


# Passes `options`: the method's name under "method", and its options.
with_estimator = flags_for("options", _estimator_options)


def print_json(value: Any) -> None:
    """Print strict JSON: a number that is not finite becomes null."""
    print(json.dumps(finite(value), indent=2, allow_nan=False))


def print_warnings(warnings: Iterable[str]) -> None:
    """Print each warning on standard error."""
    for text in warnings:
        print(f"warning: {text}", file=sys.stderr)


def progress_display() -> AbstractContextManager[Callable[[str, int, int], None]]:
    """A progress callback: bars on a terminal, a line for each stage elsewhere."""
    from lrrbayes.core.progress import Lines, shown, watched_display

    return shown(display=watched_display(transient=False) or Lines())
