"""The differences between ArviZ 0.23 (`InferenceData`) and ArviZ 1 (`DataTree`)."""

import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from lrrbayes.errors import SettingsError

with warnings.catch_warnings():
    warnings.simplefilter("ignore", FutureWarning)  # ArviZ 0.23 announces version 1 on import.
    import arviz as az

BY_DRAW = ("chain", "draw")
_MODERN = int(az.__version__.split(".")[0]) >= 1
# A name in a netCDF file or a `DataTree` cannot hold a slash, as in `1/psi`.
_SLASH = "\N{DIVISION SLASH}"


def from_groups(groups: Mapping[str, xr.Dataset]) -> Any:
    """The object that this version of ArviZ works on."""
    return xr.DataTree.from_dict(dict(groups)) if _MODERN else az.InferenceData(**groups)


def require_names(kind: str, names: Iterable[Any]) -> None:
    """Refuse any name of a parameter, step or the like that a saved posterior cannot hold."""
    for name in names:
        if name in BY_DRAW:
            reason = "ArviZ keeps that name for itself"
        elif not (isinstance(name, str) and name.strip(". ") and name.isprintable()):
            reason = "netCDF needs a name of printable text"
        elif name.startswith("_nc4_") or _SLASH in name:
            reason = "a netCDF file would not give that name back"
        elif _MODERN and "/" in name:
            reason = "ArviZ 1 cannot hold a slash in a name"
        else:
            continue
        raise SettingsError(f"the {kind} {name!r} cannot be sampled: {reason}; rename it")


def groups_of(posterior: Any) -> dict[str, xr.Dataset]:
    """The inverse of `from_groups`."""
    if isinstance(posterior, xr.DataTree):
        return {name: node.to_dataset() for name, node in posterior.children.items()}
    return {name: posterior[name] for name in posterior.groups()}


def _respelt(groups: Mapping[str, xr.Dataset], old: str, new: str) -> dict[str, xr.Dataset]:
    return {
        key: group.rename({x: str(x).replace(old, new) for x in group.variables if old in str(x)})
        for key, group in groups.items()
    }


def write_netcdf(posterior: Any, path: Path) -> None:
    """Write a file that both versions read."""
    # Made in memory, because HDF5 crashes the process when a write to disk fails.
    groups = _respelt(groups_of(posterior), "/", _SLASH)
    content = bytes(xr.DataTree.from_dict(groups).to_netcdf(engine="h5netcdf"))
    path.write_bytes(content)


def read_netcdf(path: Path) -> Any:
    """Read such a file into memory, leaving it closed."""
    with xr.open_datatree(path, engine="h5netcdf") as tree:
        groups = groups_of(tree.load())
    return from_groups(groups if _MODERN else _respelt(groups, _SLASH, "/"))


@contextmanager
def _without_numba() -> Iterator[None]:
    """ArviZ 0.23 spends two seconds in each process compiling a variance."""
    if compiles := not _MODERN and az.Numba.numba_flag:
        az.Numba.disable_numba()
    try:
        yield
    finally:
        if compiles:
            az.Numba.enable_numba()


def convergence_statistics(draws: xr.Dataset) -> dict[str, xr.Dataset]:
    """Rank-normalised split R-hat, and the bulk and 5%-tail effective sample sizes."""
    chains, half = draws, draws.sizes["draw"] // 2
    if draws.sizes["chain"] == 1:
        kept = {name: x[0, : 2 * half].values for name, x in draws.items()}
        chains = xr.Dataset(
            {name: (draws[name].dims, x.reshape(2, half, *x.shape[1:])) for name, x in kept.items()}
        )
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"), _without_numba():
        return {
            "r_hat": az.rhat(chains),
            "ess_bulk": az.ess(draws, method="bulk"),
            "ess_tail": az.ess(draws, method="tail", prob=(0.05, 0.95)),
        }
