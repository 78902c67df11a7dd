from . import models
from .model import Bond, SpinModel
from .errors import *
