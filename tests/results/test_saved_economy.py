"""A saved fit keeps a user's economy, as data."""

import hashlib
import json

import numpy as np
import pytest

import lrrbayes as lb


def equations(p, s, e):
    """It has every operation, a moving variance, and shocks out of the equations' order."""
    news, volatility = e.e, np.sqrt(p.sigma**2 + s.v)
    loading = np.log(1 + np.exp(p.tilt)) / np.sqrt(p.phi_d)
    return {
        "gd": p.mu_d + p.phi * s.x + volatility * (loading * e.eta + p.phi_d * e.u),
        "v": 0.9 * s.v + 1e-6 * e.w,
        "g": p.mu_c + s.x + volatility * e.eta,
        "x": p.rho * s.x + p.phi_e * volatility * news,
    }


TILT = lb.Parameter("tilt", -5, prior=lb.Prior("Normal", 0, 2), symbol=r"\tau", label="tilt")
NAMES = ["mu_c", "mu_d", "rho", "phi_e", "sigma", "phi", "phi_d", TILT]


@pytest.fixture(scope="module")
def fit():
    economy = lb.Economy(equations, NAMES, {"tilt": 0.5}, name="mine")
    options = {"economy": economy, "fixed": {"psi": 1.5}, "bounds": {"gamma": (1, 2)}, "starts": 2}
    return lb.fit(lb.datasets.us_annual(), sample=False, bootstrap=0, checks=False, **options)


@pytest.fixture
def path(fit, tmp_path, no_figures):
    fit.save(tmp_path)
    return tmp_path / "results.json"


@pytest.mark.slow
def test_exhibits_and_the_bootstrap_work_after_loading(fit, path):
    lb.load(path).save(path.parent, overwrite=True)
    loaded = lb.load(path)
    assert loaded.estimate.problem.settings["economy"] == fit.estimate.problem.settings["economy"]
    assert str(loaded) == str(fit) and "(bound)" in str(fit)
    shown = [list(map(str, x.estimate.exhibits())) for x in (fit, loaded)]
    assert shown[0] == shown[1] != []
    before, after = (x.estimate.bootstrap(2, seed=3, workers=1).draws for x in (fit, loaded))
    assert before.equals(after) and before.notna().any(axis=None)


def coefficient(formula):
    return lambda economy: economy["equations"]["g"][0].update(coefficient=formula)


DAMAGE = [
    (coefficient(["mu_c", ["eval"]]), "cannot hold"),
    (coefficient(["mu_c", ["add"]]), "cannot hold"),
    (coefficient(["mu_c", "mu_c"]), "incomplete"),
    (coefficient(["mu_c", "open('x', 'w')", ["add"]]), "add it to the parameters"),
    (coefficient(["mu_c", *[["exp"]] * 50_000]), "up to 10,000 entries"),
    (lambda economy: economy["shocks"].pop(), "a listed shock"),
    (lambda economy: economy["equations"]["g"][1].update(shock="eta"), "a listed shock"),
    (lambda economy: economy["equations"].pop("x"), "states with equations"),
    (lambda economy: economy.update(parameters=[{"$": "os.system"}]), "not in the form"),
    (lambda economy: economy.clear(), "not in the form"),
]


@pytest.mark.slow
def test_a_damaged_economy_is_named_and_the_results_open_without_it(fit, path):
    text = path.read_text()
    for damage, words in DAMAGE:
        record = json.loads(text)
        damage(record["economy"])
        path.write_text(json.dumps(record))
        with pytest.raises(lb.StorageError, match=r"the economy in .* its checksum differs"):
            lb.load(path)
        digest = hashlib.sha256(json.dumps(record["economy"]).encode()).hexdigest()
        path.write_text(json.dumps(record | {"economy_sha256": digest}))
        with pytest.raises(lb.StorageError, match=f"the economy in .*{words}"):
            lb.load(path)
    del record["economy"]
    path.write_text(json.dumps(record))
    assert str(lb.load(path)) == str(fit) and lb.load(path).estimate.problem is None
