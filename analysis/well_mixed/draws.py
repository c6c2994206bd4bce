"""Random numbers for the compiled loops.

numpy's generators take longer to hand to numba than a short run lasts, and a call for each draw
costs as much as the rest of a reaction. Here a run's whole stream is four words of xoshiro256+.
"""

import math

import numpy as np

from ...support.jit import inline
from .arguments import Floats, Words

# Where the tail begins if 256 layers of equal area are to cover exp(-x) (Marsaglia and Tsang).
_TAIL = 7.69711747013105


def _layer_widths() -> Floats:
    area = (_TAIL + 1) * math.exp(-_TAIL)
    widths = [_TAIL + 1, _TAIL]
    while len(widths) < 256:
        widths.append(-math.log(area / widths[-1] + math.exp(-widths[-1])))
    return np.array([*widths, 0.0])


_WIDTHS = _layer_widths()
_HEIGHTS = np.exp(-_WIDTHS)


@inline
def _word(random: Words) -> np.uint64:
    a, b, c, d = random[0], random[1], random[2], random[3]
    drawn = a + d
    c ^= a
    d ^= b
    random[0], random[1] = a ^ d, b ^ c
    random[2], random[3] = c ^ (b << np.uint64(17)), (d << np.uint64(45)) | (d >> np.uint64(19))
    return np.uint64(drawn)


@inline
def _fraction(word: np.uint64) -> float:
    return float(np.int64(word >> np.uint64(12)) + 0.5) * 2.0**-52


@inline
def uniform(random: Words) -> float:
    """Draw from between 0 and 1, both excluded."""
    return _fraction(_word(random))


@inline
def exponential(random: Words) -> float:
    """Draw with mean 1 by the ziggurat method, which seldom needs a logarithm."""
    while True:
        word = _word(random)
        # The lowest bits of xoshiro256+ are weak, and the highest 52 make the fraction.
        layer = np.int64(word >> np.uint64(4)) & 255
        value = _fraction(word) * float(_WIDTHS[layer])
        if value < _WIDTHS[layer + 1]:
            return value
        if layer == 0:
            return _TAIL - math.log(uniform(random))
        height = _HEIGHTS[layer] + uniform(random) * (_HEIGHTS[layer + 1] - _HEIGHTS[layer])
        if height < math.exp(-value):
            return value
