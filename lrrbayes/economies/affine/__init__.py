"""The affine economy: stated once, then solved, simulated and reduced to moments by shared code."""
