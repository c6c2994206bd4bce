"""A scenario's sources of light, and the light on the floor as sampled by the sensors' own code."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from ..scenarios import Scenario
from ..scenarios.schema.geometry import Floats, Mask
from ..scenarios.schema.world import LightSource
from .core.light import added_light_at
from .core.model import ARGOS_LAMP, GRADIENT, IMAGE, LAMP, LIGHT
from .scenery import opaque_walls

FULL_SCALE = 1023
_LARGEST_IMAGE_SIDE = 2048
_ARGOS_BRIGHTNESS, _ARGOS_SENSOR_DEG = 1024, 100


def light_sources(scenario: Scenario) -> tuple[np.ndarray, NDArray[np.float32]]:
    """Return a LIGHT record for each source, lamps first, and the pixels of the images."""
    light, (low, high) = scenario.light, scenario.arena.geometry.bounds
    rows: list[tuple[Any, ...]] = []
    pixels = [np.zeros(0, np.float32)]

    def add(kind: int, source: LightSource, **fields: Any) -> None:
        until_s = math.inf if source.until_s is None else source.until_s
        fields |= {"kind": kind, "from_s": source.from_s, "until_s": until_s}
        fields.setdefault("brightness", source.brightness)
        rows.append(tuple(fields.get(name, 0) for name in LIGHT.names or ()))

    for lamp in light.lamps:
        place = {"origin_mm": lamp.position_mm, "vector": lamp.velocity_mm_s}
        if lamp.argos_intensity is None:
            add(LAMP, lamp, **place, height_mm=lamp.height_mm, sensor=_facing(light.sensor_deg))
        else:
            sensor = _facing(_ARGOS_SENSOR_DEG if light.sensor_deg is None else light.sensor_deg)
            law = {"brightness": _ARGOS_BRIGHTNESS, "reach_mm": 1000 * lamp.argos_intensity}
            add(ARGOS_LAMP, lamp, **place, **law, height_mm=lamp.height_mm, sensor=sensor)
    for slope in light.gradients:
        run_mm = np.subtract(slope.to_mm, slope.from_mm)
        add(GRADIENT, slope, origin_mm=slope.from_mm, vector=run_mm)
    for index, image in enumerate(light.images):
        grey = _read_image(image.file, scenario, f"light.images.{index}.file")
        size = {"first_pixel": sum(map(len, pixels)), "rows": len(grey), "columns": len(grey.T)}
        add(IMAGE, image, origin_mm=low, vector=high - low, **size)
        pixels.append(grey[::-1].ravel())
    return np.array(rows, LIGHT), np.concatenate(pixels)


def _facing(degrees: float | None) -> tuple[float, float]:
    if degrees is None:
        return 0, 0
    return math.cos(math.radians(degrees)), math.sin(math.radians(degrees))


def _read_image(file: Path, scenario: Scenario, key: str) -> NDArray[np.float32]:
    """Return brightness from 0 to 1. What is transparent gives no light."""
    from PIL import Image, ImageOps

    try:
        with Image.open(file) as opened:
            image = ImageOps.exif_transpose(opened)
            if image.mode.startswith("I"):  # 16 bits, which `convert` would clip, not scale
                image = Image.fromarray((np.asarray(image) >> 8).astype(np.uint8))
            image = image.convert("LA")
    except (OSError, ValueError, SyntaxError, Image.DecompressionBombError) as error:
        cause = f"{file.name} cannot be read as a picture ({error})"
        raise InputError(cause, file=scenario.source, key=key, fix="Save it as a PNG.") from None
    image.thumbnail((_LARGEST_IMAGE_SIDE, _LARGEST_IMAGE_SIDE))
    return np.asarray(np.prod(np.asarray(image, np.float32) / 255, axis=2), np.float32)


class Lighting:
    def __init__(
        self, scenario: Scenario, sources: tuple[np.ndarray, NDArray[np.float32]] | None = None
    ) -> None:
        """Given a simulation's own `sources`, moving a lamp changes what its robots sense."""
        self._lights, self._pixels = sources or light_sources(scenario)
        self._lamps = self._lights[: len(scenario.light.lamps)]
        self._opaque = opaque_walls(scenario)
        self.has_shadows = len(self._opaque.items) > 0 and len(self._lamps) > 0
        self._ambient = scenario.light.ambient
        self.has_sources = len(self._lights) > 0
        self.has_images = bool(scenario.light.images)
        if self.has_sources:
            self.levels(np.zeros((1, 2)), 0.0)  # Compile now, rather than in the middle of a frame.

    def levels(self, xy_mm: Floats, time_s: float) -> Floats:
        """Return what a sensor without noise would read at these points."""
        added = added_light_at(self._lights, self._pixels, self._opaque, xy_mm, float(time_s))
        return np.clip(self._ambient + added, 0, FULL_SCALE)

    def fingerprint(self, time_s: float) -> bytes:
        """Return something that changes whenever the light does."""
        return self._are_on(time_s).tobytes() + self.lamps(time_s)[1].tobytes()

    def lamps(self, time_s: float) -> tuple[NDArray[np.intp], Floats]:
        """Return the indices and the places of the lamps that are on."""
        lit = np.flatnonzero(self._are_on(time_s)[: len(self._lamps)])
        return lit, self._lamps["origin_mm"][lit] + self._travel_mm(time_s)[lit]

    def move_lamp(self, index: int, xy_mm: Floats, time_s: float) -> None:
        self._lamps["origin_mm"][index] = xy_mm - self._travel_mm(time_s)[index]

    def _travel_mm(self, time_s: float) -> Floats:
        return np.asarray(self._lamps["vector"] * (time_s - self._lamps["from_s"])[:, None])

    def _are_on(self, time_s: float) -> Mask:
        return np.asarray((self._lights["from_s"] <= time_s) & (time_s < self._lights["until_s"]))
