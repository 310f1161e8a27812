"""The mass that the fast cut's 90% intervals hold, by a calculation that shares none of its code.

python benchmarks/conditionals.py [ECONOMY ...] [--tables annual] [--rules moment] [--seed 0]

Among a run of step one's draws a few are repeated, and for those the fast cut draws step two's
parameters many times. Its pooled intervals are weighed by adaptive importance sampling of each
conditional, which starts from the prior; a part of its proposal is fitted to those draws. The
draws' own noise in a mass of 90% is about 0.5 points.
"""

import argparse
import sys
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import gammaln, log_softmax, softmax
from tables import markdown, recorded

import lrrbayes as lb
from lrrbayes.bayes.centring import criteria
from lrrbayes.bayes.cut import draw_conditionals
from lrrbayes.bayes.settings import SamplerSettings
from lrrbayes.bayes.tuning import TUNING
from lrrbayes.classical.solve import solve

TABLES = {"annual": lb.datasets.us_annual, "quarterly": lb.datasets.us_quarterly}
ECONOMIES = ("bansal-yaron", "bansal-kiku-yaron", "valuation-risk")
RULES = ("moment", "step", "none")
# So many macro draws are repeated so often, among so many others.
MACRO_DRAWS, REPEATS, OTHERS = 60, 50, 1000
# The proposals' degrees of freedom, and their components and points for each parameter.
DF, COMPONENTS, POINTS = 6, 6, 800


class Proposal(NamedTuple):
    """A mixture of Student t laws in the priors' normal scores."""

    share: np.ndarray
    mean: np.ndarray
    scale: np.ndarray

    @classmethod
    def wide(cls, size):
        return cls(np.ones(1), np.zeros((1, size)), 1.5 * np.eye(size)[None])

    @classmethod
    def blend(cls, *parts):
        shares = np.concatenate([weight * part.share for weight, part in parts])
        rest = (np.concatenate([part[i] for _, part in parts]) for i in (1, 2))
        return cls(shares / shares.sum(), *rest)

    @classmethod
    def fit(cls, z, weights, rng):
        """By expectation-maximisation, from seeds that favour points far from the others."""
        size = z.shape[1]
        kept, counts = np.unique(rng.choice(len(z), 400 * size, p=weights), return_counts=True)
        z, gap, seeds = z[kept], np.ones(len(kept)), []
        unit = (z - z.mean(axis=0)) / (z.std(axis=0) + 1e-9)
        for _ in range(min(COMPONENTS * size, 1 + len(z) // (4 * size))):
            seeds.append(np.square(unit - unit[rng.choice(len(z), p=gap / gap.sum())]).sum(axis=1))
            gap = np.min(seeds, axis=0)
        member = np.argmin(seeds, axis=0) == np.arange(len(seeds))[:, None]
        for _ in range(8):
            mass = (member * counts)[member.sum(axis=1) > size + 1]
            total = mass.sum(axis=1)
            mean = mass @ z / total[:, None]
            centred = z - mean[:, None]
            scale = (centred * mass[..., None]).transpose(0, 2, 1) @ centred / total[:, None, None]
            fitted = cls(total / total.sum(), mean, scale + 1e-10 * np.eye(size))
            member = softmax(fitted.log_parts(z), axis=0)
        # Light components are tried more often than they deserve, so that a small mode can grow.
        return cls.blend((1, fitted._replace(share=fitted.share + 0.3 / len(total))))

    def log_parts(self, z):
        size, root = z.shape[1], np.linalg.cholesky(self.scale)
        inverse = np.linalg.inv(root)
        white = (inverse.reshape(-1, size) @ z.T).reshape(len(root), size, -1)
        white -= inverse @ self.mean[..., None]
        constant = gammaln((DF + size) / 2) - gammaln(DF / 2) - size / 2 * np.log(DF * np.pi)
        heights = constant + np.log(self.share) - np.log(np.einsum("kii->ki", root)).sum(axis=1)
        distance = np.einsum("kin,kin->kn", white, white)
        return heights[:, None] - (DF + size) / 2 * np.log(1 + distance / DF)

    def log_density(self, z):
        blocks = np.array_split(z, 1 + len(z) // 500)
        return np.log(np.concatenate([np.exp(self.log_parts(b)).sum(axis=0) for b in blocks]))

    def draw(self, count, rng):
        which = rng.choice(len(self.share), count, p=self.share)
        noise = rng.normal(size=(count, self.mean.shape[1]))
        noise /= np.sqrt(rng.chisquare(DF, (count, 1)) / DF)
        root = np.linalg.cholesky(self.scale)[which]
        return self.mean[which] + np.einsum("nij,nj->ni", root, noise)


def effective_size(log_weights):
    return 1 / np.square(softmax(log_weights)).sum()


class Conditional:
    """Step two's posterior given one draw of step one."""

    def __init__(self, criterion, earlier):
        self.criterion, self.earlier, self.shift = (
            criterion,
            earlier,
            criterion.shift(earlier[None]),
        )
        self.free, self.size = criterion.step.free, len(criterion.step.free)

    def values(self, z):
        return np.column_stack([p.from_score(x) for p, x in zip(self.free, z.T, strict=True)])

    def tried(self, proposal, count, rng):
        """Points, their log weights under the prior, and their potentials."""
        z = proposal.draw(count, rng)
        with np.errstate(all="ignore"):
            columns = iter(self.values(z).T)
        own = [
            next(columns) if p.fixed is None else np.full(count, p.fixed)
            for p in self.criterion.step.parameters
        ]
        theta = np.column_stack([np.tile(self.earlier, (count, 1)), *own])
        potential = self.criterion.log_density(theta, self.shift)
        solvable = np.isfinite(potential)
        z = z[solvable]
        return z, -np.square(z).sum(axis=1) / 2 - proposal.log_density(z), potential[solvable]

    def annealed(self, rng):
        """A proposal led from the prior to the posterior, as the potential's power rises to one."""
        wide, count = Proposal.wide(self.size), POINTS * self.size
        proposal, power = wide, 0.0
        for stage in range(60):
            z, base, potential = self.tried(proposal, count * (1 if stage else 3), rng)
            trial, least = 1.0, max(0.25 * effective_size(base + power * potential), count / 40)
            while trial > power + 1e-12 and effective_size(base + trial * potential) < least:
                trial = power + 0.7 * (trial - power)
            power, fitted = trial, Proposal.fit(z, tamed(base + trial * potential), rng)
            if power == 1:
                break
            proposal = Proposal.blend((0.95, fitted), (0.05, wide))
        return fitted

    def weighed(self, own, others, wanted, rng):
        """Values and log weights from a last proposal, which is fixed before they are drawn.

        It learns from the `others`' proposals too, and so from any mode that one of them found.
        """
        wide, count = Proposal.wide(self.size), POINTS * self.size
        proposal = Proposal.blend((0.5, own), (0.45, others), (0.05, wide))
        z, base, potential = self.tried(proposal, 2 * count, rng)
        for attempt in range(5):
            fitted = Proposal.fit(z, tamed(base + potential), rng)
            proposal = Proposal.blend((0.6, fitted), (0.37, proposal), (0.03, wide))
            z, base, potential = self.tried(proposal, count * 2 * (1 + attempt), rng)
            if effective_size(base + potential) >= wanted:
                break
        with np.errstate(all="ignore"):
            return self.values(z), log_softmax(base + potential)


def tamed(log_weights):
    """Weights to learn a proposal from, with the few largest capped."""
    return softmax(np.minimum(log_weights, np.sort(log_weights)[-4:][0]))


def reference(criterion, earlier, draws, rng, wanted=1000):
    """For each row of `earlier`, weighted values whose effective number aims at `wanted`.

    A part of each proposal is fitted to that row's `draws`. Any proposal gives the right weights,
    so this only keeps the reference from missing a narrow mode that the sampler has found.
    """
    conditionals = [Conditional(criterion, row) for row in earlier]
    proposals, samples = [one.annealed(rng) for one in conditionals], []
    for i, one in enumerate(conditionals):
        others = Proposal.blend(*((1, proposals[(i + k) % len(proposals)]) for k in (1, 2, 3)))
        z = np.column_stack([p.to_score(x) for p, x in zip(one.free, draws[i].T, strict=True)])
        own = Proposal.blend((2, proposals[i]), (1, Proposal.fit(z, softmax(0 * z[:, 0]), rng)))
        samples.append(one.weighed(own, others, wanted, rng))
    return samples


def mass_held(draws, samples):
    """By parameter, the reference's mass within the draws' 90% interval; rows count equally."""
    low, high = np.quantile(draws, [0.05, 0.95], axis=0)
    return np.mean([np.exp(w) @ ((low <= x) & (x <= high)) for x, w in samples], axis=0)


def macro_draws(data, economy, seed):
    run = {"chains": 1, "draws": OTHERS + MACRO_DRAWS, "tune": 150, "seed": seed}
    draws = lb.sample(data, economy=economy, financial_moments="none", **run).posterior
    columns = [
        np.ravel(draws[p.name]) if p.fixed is None else np.full(run["draws"], p.fixed)
        for p in lb.make_problem(data, economy=economy).steps[0].parameters
    ]
    return np.random.default_rng(seed).permutation(np.column_stack(columns))


def one_case(criterion, earlier, rng):
    others, earlier = earlier[:OTHERS], earlier[OTHERS:]
    rows = np.vstack([others, earlier.repeat(REPEATS, axis=0)])
    made = draw_conditionals(criterion, rows, rng, TUNING)
    draws = made.values[OTHERS:]
    samples = reference(criterion, earlier, draws.reshape(len(earlier), REPEATS, -1), rng)
    mass = pd.Series(mass_held(draws, samples), [p.name for p in criterion.step.free])
    sizes = np.array([effective_size(weights) for _, weights in samples])
    return {
        "Lowest mass": f"{mass.min():.1%} ({mass.idxmin()})",
        "Highest mass": f"{mass.max():.1%} ({mass.idxmax()})",
        "Within 88-92%": "yes" if mass.between(0.88, 0.92).all() else "no",
        "Audit": "passed" if made.audit.passed else "failed",
        "Reference's ESS": len(sizes) ** 2 / (1 / sizes).sum(),
        "Least for a macro draw": sizes.min(),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("economies", nargs="*", default=ECONOMIES)
    parser.add_argument("--tables", nargs="+", choices=TABLES, default=list(TABLES))
    parser.add_argument("--rules", nargs="+", choices=RULES, default=RULES)
    parser.add_argument("--seed", type=int, default=0)
    arguments, rows = parser.parse_args(), {}
    for table in arguments.tables:
        for economy in arguments.economies:
            data = TABLES[table]()
            earlier = macro_draws(data, economy, arguments.seed)
            solved = solve(lb.make_problem(data, economy=economy))
            for rule in arguments.rules:
                criterion = criteria(solved, SamplerSettings(misfit=rule))[-1]
                rng = np.random.default_rng(arguments.seed)
                case = f"{table}, {economy}, {rule}"
                rows[case] = one_case(criterion, earlier, rng)
                print(case, rows[case], file=sys.stderr)
    print(markdown(pd.DataFrame(rows).T.rename_axis("Case"), "{:,.0f}"))


if __name__ == "__main__":
    with recorded():
        main()
