"""Spectra at real frequencies: choosing grids, solving on them, and reading the result."""
