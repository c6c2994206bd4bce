"""A scenario with everything that it needs, so that a worker needs neither files nor a compiler."""

import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..errors import KilotwinWarning
from ..firmware.image import Firmware
from ..runs.inputs import Inputs, gather_inputs, input_overrides
from ..runs.python_code import pack_python
from ..scenarios import Scenario, load_scenario
from ..scenarios.loading.files import map_files
from ..scenarios.schema.program import BUILD_KEYS
from ..scenarios.schema.sweep import canonical
from ..simulator.groups import build_firmware
from ..simulator.idle_settings import idle_defines
from ..simulator.simulation import Simulation
from ..support.cache import digest

# A worker keeps the images that it has seen, with their parsed debug information.
_known_images: dict[str, Firmware] = {}
_MOST_KNOWN_IMAGES = 64


@dataclass(frozen=True)
class JobInputs:
    settings: dict[str, Any]
    """The scenario as JSON data, with the paths that the user gave."""
    source: str | None
    images: list[Firmware | None]
    inputs: Inputs
    code_digests: dict[str, str]

    def simulation(self, seed: int, folder: Path) -> Simulation:
        """Set up a run, once the inputs are written to `folder`."""
        copies = input_overrides(self.inputs.places, folder)
        scenario = load_scenario(self.settings, overrides=copies, seed=seed).named(self.source)
        if len(_known_images) > _MOST_KNOWN_IMAGES:
            _known_images.clear()
        images = [image and _known_images.setdefault(image.sha256, image) for image in self.images]
        return Simulation(scenario, firmware_images=images, threads=1)

    def fingerprint(self) -> dict[str, str]:
        """Digest all that decides a result, in parts that a message can name.

        Files count by content, so they may move; firmware counts by what reaches the robot.
        """
        settings = map_files(self.settings, lambda key, path: "")
        parts = {
            key: digest(canonical(value))
            for key, value in settings.items()
            if key not in ("description", "seed", "sweep")
        }
        # A robot counts in the first state that it matches, so here the order of keys matters.
        parts["states"] = digest(parts["states"], *settings["states"])
        keys = [*(f"robots.{index}" for index in range(len(settings["robots"]))), "kilogrid"]
        for key, image in zip(keys, self.images, strict=False):
            if image:
                layout = repr(sorted(image.data_symbols.items()))
                parts[f"{key}.firmware"] = digest(image.flash, image.eeprom, layout)
        for key, place in self.inputs.places.items():
            if key.startswith(("light.", "kilogrid.configuration")):
                parts[key] = digest(self.inputs.files[place])
        return {key: value[:12] for key, value in (parts | self.code_digests).items()}


class Packer:
    """Makes `JobInputs`, building each firmware once and holding each file once."""

    def __init__(self) -> None:
        self._images: dict[str, list[Firmware | None]] = {}
        self.files: dict[str, bytes] = {}
        self._told: set[str] = set()

    def images(self, scenario: Scenario) -> list[Firmware | None]:
        keys = ("firmware", *BUILD_KEYS)
        recipe = repr(
            [[getattr(group, key) for key in keys] for group in scenario.programs.values()]
        )
        if recipe not in self._images:
            self._images[recipe] = build_firmware(scenario)
            # Workers get the ELF alone, and so cannot tell.
            for doubt in set(idle_defines(scenario, self._images[recipe])) - self._told:
                self._told.add(doubt)
                warnings.warn(doubt, KilotwinWarning, stacklevel=2)
        return self._images[recipe]

    def pack(self, scenario: Scenario, also: Inputs | None = None) -> JobInputs:
        images = self.images(scenario)
        inputs = gather_inputs(scenario, images)
        digests = pack_python(scenario, inputs)
        files = inputs.files | (also.files if also else {})
        inputs.files = {path: self.files.setdefault(path, data) for path, data in files.items()}
        return JobInputs(scenario.model_dump(mode="json"), scenario.source, images, inputs, digests)
