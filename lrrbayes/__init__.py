"""Classical and quasi-Bayesian estimation of consumption-based asset pricing models."""
