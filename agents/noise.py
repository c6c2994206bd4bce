"""Random numbers. Each robot has its own stream, so none depends on the order in which they run."""

from statistics import NormalDist
from typing import Any

import numpy as np

from ..support.jit import inline

_QUANTILE_BITS = 10
_quantiles = np.array(
    [NormalDist().inv_cdf((n + 0.5) / 2**_QUANTILE_BITS) for n in range(2**_QUANTILE_BITS)]
)
_NORMAL = (_quantiles / _quantiles.std()).astype(np.float32)


@inline
def next_state(state: np.uint64) -> np.uint64:
    """Step Knuth's 64-bit linear congruential generator. Only its upper bits are good as such."""
    return state * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)


@inline
def mix(bits: np.uint64) -> np.uint64:
    """Scramble 64 bits, with the finaliser of Steele, Lea and Flood's SplitMix."""
    bits = (bits ^ bits >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ bits >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return bits ^ bits >> np.uint64(31)


@inline
def random_bits(robot: Any) -> int:
    robot.random_state = next_state(robot.random_state)
    return np.int64(mix(robot.random_state))  # type: ignore[return-value]


@inline
def uniform(robot: Any) -> float:
    """Draw from [0, 1)."""
    return (random_bits(robot) & (2**53 - 1)) * 2.0**-53


@inline
def normal(robot: Any) -> float:
    """Draw from the standard normal law."""
    robot.random_state = next_state(robot.random_state)
    return normal_of(robot.random_state)


@inline
def bits_at(key: np.uint64, uid: int, cycle: int) -> np.uint64:
    """Return random bits that depend on a key, a robot and a time, and so not on earlier draws."""
    return mix(key + np.uint64(cycle << 18 | uid) * np.uint64(0x9E3779B97F4A7C15))


@inline
def uniform_of(bits: np.uint64) -> float:
    """Use the lower half of some random bits."""
    return np.uint32(bits) * 2.0**-32


@inline
def normal_of(bits: np.uint64) -> float:
    """Use the top of some random bits, for one of 1,024 quantiles, so within ±3.3."""
    return _NORMAL[bits >> np.uint64(64 - _QUANTILE_BITS)]  # type: ignore[no-any-return]
