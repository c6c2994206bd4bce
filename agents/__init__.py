"""One Kilobot: its clock, motors, infrared, sensors and controller."""

from ..support.lazy import submodules

__getattr__ = submodules(__name__, "opinion")
