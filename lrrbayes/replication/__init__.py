"""Seeded, parallel, resumable repetition: the bootstrap and Monte Carlo studies."""
