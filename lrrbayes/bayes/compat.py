"""The differences between ArviZ 0.23 (`InferenceData`) and ArviZ 1 (`DataTree`)."""

import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

with warnings.catch_warnings():
    warnings.simplefilter("ignore", FutureWarning)  # ArviZ 0.23 announces version 1 on import.
    import arviz as az

_MODERN = int(az.__version__.split(".")[0]) >= 1
# A name in a netCDF file cannot hold a slash, as in `1/psi`.
_SLASH = "\N{DIVISION SLASH}"


def from_groups(groups: Mapping[str, xr.Dataset]) -> Any:
    """The object that this version of ArviZ works on."""
    return xr.DataTree.from_dict(dict(groups)) if _MODERN else az.InferenceData(**groups)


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
        return from_groups(_respelt(groups_of(tree.load()), _SLASH, "/"))


def convergence_statistics(draws: xr.Dataset) -> dict[str, xr.Dataset]:
    """Rank-normalised split R-hat, and the bulk and 5%-tail effective sample sizes."""
    chains, half = draws, draws.sizes["draw"] // 2
    if draws.sizes["chain"] == 1:
        halves = {name: np.reshape(draws[name][0, : 2 * half].values, (2, half)) for name in draws}
        chains = xr.Dataset({name: (("chain", "draw"), x) for name, x in halves.items()})
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        return {
            "r_hat": az.rhat(chains),
            "ess_bulk": az.ess(draws, method="bulk"),
            "ess_tail": az.ess(draws, method="tail", prob=(0.05, 0.95)),
        }


def arviz_plot(kind: str, posterior: Any, names: Sequence[str]) -> Any:
    """ArviZ's `rank`, `trace`, `pair` or `energy` plot of the named variables, as a figure."""
    columns, names = min(len(names), 5), list(names)
    rows = -(-len(names) // columns)
    size = {"pair": (10, 8.5), "energy": (10, 2.8)}.get(kind, (10, 2.0 * rows + 0.3))
    settings: dict[str, Any] = {} if kind == "energy" else {"var_names": names}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if _MODERN:
            settings |= {"col_wrap": columns} if kind in ("rank", "trace") else {}
            figure = {"figsize": size, "layout": "constrained"}
            drawn = getattr(az, f"plot_{kind}")(
                posterior, backend="matplotlib", figure_kwargs=figure, **settings
            )
            return drawn.viz["figure"].item()
        if kind == "trace":
            # This version's trace plot has a row for each variable, with a density beside it.
            settings |= {"figsize": (10, 0.95 * len(names) + 0.3), "divergences": "bottom"}
            settings |= {
                "trace_kwargs": {"linewidth": 0.4},
                "backend_kwargs": {"layout": "constrained"},
            }
        else:
            settings |= {"figsize": size, "backend_kwargs": {"layout": "constrained"}}
            settings |= {"grid": (rows, columns)} if kind == "rank" else {"textsize": 9}
        if kind == "pair":
            settings |= {"divergences": True, "scatter_kwargs": {"s": 4, "alpha": 0.3}}
        axes = np.ravel(getattr(az, f"plot_{kind}")(posterior, show=False, **settings))
    for ax in axes:
        ax.tick_params(labelsize=8)
        for text in (ax.title, ax.xaxis.label, ax.yaxis.label):
            text.set_fontsize(9)
    return axes[0].figure
