"""A finished bootstrap's replications, with their tables drawn again from its seed."""

from functools import partial
from typing import Any

from lrrbayes.errors import SettingsError
from lrrbayes.problem.implications import Replay
from lrrbayes.replication.bootstrap import parametric_draw
from lrrbayes.replication.engine import generator
from lrrbayes.results.bootstrap import Bootstrap
from lrrbayes.results.estimate import Estimate


def replays(estimate: Estimate, bootstrap: Bootstrap) -> list[Replay]:
    """The replications of `bootstrap` that gave an estimate."""
    if not (
        isinstance(bootstrap, Bootstrap)
        and list(bootstrap.draws) == list(estimate.params.index)
        and all(
            step.j_statistic == bootstrap.j_observed.get(name, step.j_statistic)
            for name, step in estimate.steps.items()
        )
    ):
        raise SettingsError("that is not this estimate's bootstrap; give estimate.bootstrap()")
    problem = estimate.require_problem()

    def table(index: int) -> Any:
        return parametric_draw(problem, estimate.values)(generator(bootstrap.seed, index))

    return [
        Replay(
            estimate.values | values,
            bootstrap.j_statistics.loc[index].to_dict(),
            partial(table, index) if bootstrap.kind == "parametric" else None,
        )
        for index, values in bootstrap.draws.dropna().to_dict("index").items()
    ]
