"""Fitting the parameters of a model to measurements."""
