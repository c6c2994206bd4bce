"""A scenario's sources of light, and the light on the floor as sampled by the sensors' own code."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from ..scenarios import Scenario
from ..scenarios.schema.geometry import Floats, Mask
from .core.light import added_light_at
from .core.model import GRADIENT, IMAGE, LAMP, LIGHT
from .scenery import opaque_walls

FULL_SCALE = 1023
_LARGEST_IMAGE_SIDE = 2048


def light_sources(scenario: Scenario) -> tuple[np.ndarray, NDArray[np.float32]]:
    """Return a LIGHT record for each source, lamps first, and the pixels of the images."""
    light, (low, high) = scenario.light, scenario.arena.geometry.bounds
    rows: list[tuple[Any, ...]] = []
    pixels = [np.zeros(0, np.float32)]

    def add(kind: int, source: Any, *rest: Any) -> None:
        until_s = math.inf if source.until_s is None else source.until_s
        rows.append((kind, source.brightness, source.from_s, until_s, *rest))

    sensor_rad = math.radians(light.sensor_deg or 0)
    sensor = 0 if light.sensor_deg is None else (math.cos(sensor_rad), math.sin(sensor_rad))
    for lamp in light.lamps:
        add(LAMP, lamp, lamp.position_mm, lamp.velocity_mm_s, lamp.height_mm, sensor, 0, 0, 0)
    for slope in light.gradients:
        run_mm = np.subtract(slope.to_mm, slope.from_mm)
        add(GRADIENT, slope, slope.from_mm, run_mm, 0, 0, 0, 0, 0)
    for index, image in enumerate(light.images):
        grey = _read_image(image.file, scenario, f"light.images.{index}.file")
        add(IMAGE, image, low, high - low, 0, 0, sum(map(len, pixels)), *grey.shape[::-1])
        pixels.append(grey[::-1].ravel())
    return np.array(rows, LIGHT), np.concatenate(pixels)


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
