"""Thermodynamics: one point by each method, and sweeps over many."""
