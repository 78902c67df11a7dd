from . import models
from .model import Bond, SpinModel
from .errors import *
from .thermo.sweep import thermodynamics
from .thermo.compare import compare_methods
