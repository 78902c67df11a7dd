"""What a method finds for the temperature of transverse order in one field."""

from typing import NamedTuple

import numpy as np


class Transition(NamedTuple):
    T: float
    uncertainty: float
    method: str
    failure: str = ""  #: why T is NaN
    along_z: bool = False  #: whether Sz orders instead
    #: The ordering vector, in reciprocal vectors. If it is empty, the order is at the bottom of the band.
    wavevector: tuple[float, ...] = ()

    @classmethod
    def unknown(cls, cause: str) -> "Transition":
        return cls(np.nan, np.nan, "", cause)


NO_ORDER = Transition(0.0, 0.0, "no order")
