"""Errors, checks, units, progress, the machine and atomic writes."""
