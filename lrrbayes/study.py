"""Study files: the data, method and settings of one analysis, in TOML."""

import codecs
import inspect
import json
import tomllib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path
from typing import Any, Literal, cast

from pydantic import BaseModel, ConfigDict, ValidationError

from lrrbayes import api, posteriors
from lrrbayes.bayes.settings import SamplerSettings
from lrrbayes.core.messages import Option, message_of, spelled
from lrrbayes.core.typing import Progress
from lrrbayes.data.table import Data, with_spelling
from lrrbayes.economies.time_varying_disasters import NAME as DISASTERS
from lrrbayes.economies.time_varying_disasters import disaster_economy
from lrrbayes.errors import DataError, SettingsError, require_known
from lrrbayes.implied.simulation import simulate
from lrrbayes.keywords import BootstrapSettings, Method, SamplerOptions
from lrrbayes.methods import options_of
from lrrbayes.problem import Options
from lrrbayes.readers.named import BUNDLED, open_joined, open_table
from lrrbayes.readers.table import read_data
from lrrbayes.replication.bootstrap import SETTINGS as BOOTSTRAP_SETTINGS
from lrrbayes.replication.montecarlo import montecarlo
from lrrbayes.results.fit import Fit
from lrrbayes.results.montecarlo import RULES, MonteCarlo
from lrrbayes.results.race import Race

# The largest study file. Real ones have a few hundred bytes, so a larger file is something else.
MAX_BYTES = 2**20
_DESIGN = ("replications", "n", "params", "inference", "frequency", "pd_basis", "dividends")


def _arguments(function: Callable[..., Any]) -> list[str]:
    return list(inspect.signature(function).parameters)


def _as_key(option: Option) -> str:
    """An option as a study file takes it: `[data] units = { "g" = "percent" }`."""
    if option.value is None:
        return f"[data] {option.name}"
    value = json.dumps(option.value, ensure_ascii=False, default=str, separators=(", ", " = "))
    if isinstance(option.value, dict):
        value = f"{{ {value[1:-1]} }}"
    return f"[data] {option.name} = {value}"


@contextmanager
def _errors_name_keys() -> Iterator[None]:
    try:
        yield
    except (DataError, SettingsError) as error:
        error.args = (str(spelled(message_of(error), _as_key)),)
        raise


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        if path.stat().st_size > MAX_BYTES:
            raise SettingsError(f"{path} is over 1 MB, so it is not a study file")
        content = path.read_bytes()
        wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        text = content.decode("utf-16" if wide else "utf-8-sig")
        return tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except OSError as error:
        raise SettingsError(f"cannot read the study {path}: {error.strerror}") from None
    except UnicodeDecodeError as error:
        line = content[: error.start].count(b"\n") + 1
        raise SettingsError(f"{path}, line {line}, is not UTF-8; save the file as UTF-8") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise SettingsError(f"{path} is not valid TOML: {error}") from None


def _located(source: Any, folder: Path) -> str:
    """A source's name, or its path from the study's folder."""
    if source in (*BUNDLED, "simulated"):
        return str(source)
    return str(folder / Path(str(source)).expanduser())


def _table_to_join(item: Any, folder: Path) -> dict[str, Any]:
    """An item in a list of sources, which is a source or a table of one with its own settings."""
    table = item if isinstance(item, dict) else {"source": item}
    require_known("key of a table in [data] source:", table, _arguments(read_data))
    if not isinstance(table.get("source"), str) or table["source"] == "simulated":
        raise SettingsError(
            "each item of [data] source must name a file or a bundled table, as in "
            '"us-annual" or { source = "us-annual", end = 1959 }'
        )
    return {**table, "source": _located(table["source"], folder)}


def _build_economy(section: Any) -> None:
    """Replace a section's `economy` by the one that it describes, if it is a table."""
    if isinstance(section, dict) and isinstance(table := section.get("economy"), dict):
        if table.pop("name", None) != DISASTERS:
            raise SettingsError(f'an economy that is a table must have name = "{DISASTERS}"')
        require_known("key of economy:", table, _arguments(disaster_economy))
        section["economy"] = disaster_economy(**table)


class Study(BaseModel):
    """A study file's contents; docs/reference.md describes the keys."""

    model_config = ConfigDict(extra="forbid", strict=True, frozen=True)

    title: str = ""
    method: str = "gmm-smm"
    seed: int = 0
    level: float = 0.9
    checks: bool = True
    run: list[
        Literal["estimate", "bootstrap", "sample", "feedback", "robustness", "montecarlo", "race"]
    ] = [
        "estimate",
        "bootstrap",
        "sample",
    ]
    data: dict[str, Any] = {}
    options: dict[str, Any] = {}
    bootstrap: dict[str, Any] = {}
    sampler: dict[str, Any] = {}
    montecarlo: dict[str, Any] = {}
    race: dict[str, Any] = {}

    @classmethod
    def read(cls, path: Path, data: Path | None = None, seed: int | None = None) -> "Study":
        """Read and check a study file, with `data` and `seed` in place of its own if given."""
        contents = _read_toml(path)
        require_known(f"key in {path.name}:", contents, cls.model_fields)
        try:
            study = cls.model_validate(contents if seed is None else {**contents, "seed": seed})
        except ValidationError as error:
            first = error.errors()[0]
            raise SettingsError(f"{path}: {first['loc'][0]}: {first['msg'].lower()}") from None
        source = study.data.get("source", "us-quarterly")
        if data is not None:
            study.data.update({"source": str(data)})
        elif isinstance(source, list):
            study.data["source"] = [_table_to_join(item, path.parent) for item in source]
        elif "source" in study.data:
            study.data["source"] = _located(source, path.parent)
        study._check_keys()
        entrants = study.race.get("economies")
        entrants = entrants.values() if isinstance(entrants, dict) else ()
        for section in (study.data, study.options, *entrants):
            _build_economy(section)
        return study

    def _check_keys(self) -> None:
        simulated = self.data.get("source") == "simulated"
        known = {
            "data": list(
                dict.fromkeys(["source", *_arguments(simulate if simulated else read_data)])
            ),
            "options": [*options_of(self.method), *Options.names()],
            "bootstrap": list(BOOTSTRAP_SETTINGS),
            "sampler": [f.name for f in fields(SamplerSettings)],
            "montecarlo": [*_DESIGN, "rule"],
            "race": ["economies", "first_years", "last_years"],
        }
        for section, keys in known.items():
            for key in (key for key in getattr(self, section) if key not in keys):
                homes = [f"under [{other}]" for other in known if key in known[other]]
                if key in type(self).model_fields:
                    homes.append("above the first section")
                if homes:
                    raise SettingsError(f"the key {key!r} belongs {homes[0]}, not in [{section}]")
            require_known(f"key in [{section}]:", getattr(self, section), keys)
        require_known("rule", [str(self.montecarlo.get("rule", "all"))], RULES)
        alone = {"montecarlo", "race"} & set(self.run)
        if len(self.run) > 1 if alone else "estimate" not in self.run:
            raise SettingsError(
                'run must be ["montecarlo"] or ["race"] alone, or include "estimate"'
            )

    @_errors_name_keys()
    def table(self) -> Data:
        """The study's data."""
        settings = dict(self.data)
        source = settings.pop("source", None)
        if source == "simulated":
            return simulate(**{"n": 1000, "seed": self.seed, **settings})
        if isinstance(source, list):
            return with_spelling(open_joined(source, **settings), _as_key)
        return with_spelling(open_table(source, **settings), _as_key)

    @_errors_name_keys()
    def run_fit(self, workers: int | None, progress: Progress | None) -> Fit:
        """Run the parts named in `run`."""
        return api.fit(
            self.table(),
            cast(Method, self.method),
            seed=self.seed,
            bootstrap=cast(BootstrapSettings, self.bootstrap) if "bootstrap" in self.run else 0,
            sample="sample" in self.run,
            checks=self.checks,
            feedback_path="feedback" in self.run,
            robustness="robustness" in self.run,
            level=self.level,
            title=self.title,
            workers=workers,
            progress=progress,
            **self.options,
            **self.sampler,
        )

    @_errors_name_keys()
    def run_race(self, progress: Progress | None) -> Race:
        """Run the race between economies."""
        return posteriors.race(
            self.table(),
            method=cast(Method, self.method),
            level=self.level,
            seed=self.seed,
            title=self.title,
            progress=progress,
            **self.race,
            **self.options,
            **self.sampler,
        )

    @_errors_name_keys()
    def run_montecarlo(
        self, out: Path, workers: int | None, progress: Progress | None
    ) -> MonteCarlo:
        """Run, or resume, the Monte Carlo study."""
        return montecarlo(
            cast(Method, self.method),
            data=self.table() if self.data else None,
            level=self.level,
            bootstrap=cast(BootstrapSettings, self.bootstrap),
            sampler=cast(SamplerOptions, self.sampler),
            seed=self.seed,
            workers=workers,
            progress=progress,
            out=out,
            **{key: value for key, value in self.montecarlo.items() if key != "rule"},
            **self.options,
        )
