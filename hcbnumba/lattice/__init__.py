"""Momentum space: the band, meshes, their symmetries and pair channels."""
