"""Spin models."""

from .spin_model import Bond, Conditions, SpinModel, require_model

__all__ = ["Bond", "Conditions", "SpinModel", "require_model"]
