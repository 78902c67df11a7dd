"""Spin models, and the crystals that they come from."""

from .bond import Bond
from .crystal import Crystal
from .spin_model import Conditions, SpinModel, require_model

__all__ = ["Bond", "Conditions", "Crystal", "SpinModel", "require_model"]
