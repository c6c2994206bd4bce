"""Well-mixed theory, and its contrast with spatial runs. `well_mixed` and `paper` are public."""

from ..support.lazy import submodules

__getattr__ = submodules(__name__, "well_mixed", "paper")
