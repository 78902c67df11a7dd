"""Random numbers for Monte Carlo, from a state that the caller keeps."""

import math
from typing import Any

import numpy as np

from ._jit import kernel

#: Indices without a sign need no test for wrap-around.
U: Any = np.uint64
#: An array of 8 to 64 bits, as its comment says.
Unsigned = Any
_LN_2 = math.log(2)


@kernel(inline=True)
def skip_random(state: Any, count: Any) -> Any:
    """The state of the generator after this many numbers."""
    return state + U(count) * U(0x9E3779B97F4A7C15)


@kernel(inline=True)
def next_random(state: Any) -> tuple[Any, Any]:
    """SplitMix64 of Steele, Lea and Flood (2014): the next state, and 64 random bits."""
    state = skip_random(state, 1)
    bits = (state ^ (state >> U(30))) * U(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> U(27))) * U(0x94D049BB133111EB)
    return state, bits ^ (bits >> U(31))


@kernel(inline=True)
def below(bits: Any, count: int) -> Any:
    """A number in range(count), from the upper half of the bits."""
    return ((bits >> U(32)) * U(count)) >> U(32)


@kernel(inline=True)
def exponential(bits: Any) -> float:
    """An exponential variate with the mean 1, from the lower half of the bits.

    It is -ln u to 1e-10. The library's logarithm would keep the loop around it from being vectorised.
    """
    uniform = np.float64((np.int64(bits & U(0xFFFFFFFF)) + 0.5) * 2.0**-32)
    pattern = uniform.view(np.int64)
    # u = 2^power mantissa, with a mantissa between sqrt(1/2) and sqrt(2).
    power = (pattern - 0x3FE6A09E667F3BCD) >> 52
    mantissa = np.int64(pattern - (power << 52)).view(np.float64)
    x = (mantissa - 1) / (mantissa + 1)
    y = x * x
    artanh = x * (1 + y * (1 / 3 + y * (1 / 5 + y * (1 / 7 + y * (1 / 9 + y * (1 / 11))))))
    return -2 * artanh - _LN_2 * power
