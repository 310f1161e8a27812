"""The global solution of an affine economy, by Chebyshev collocation: docs/global-solution.md."""
