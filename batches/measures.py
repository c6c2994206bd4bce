"""A user's own measures: functions of a `Run` whose results become columns of the summary."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, KilotwinError
from ..runs.inputs import Inputs, names_python_file
from ..runs.python_code import importing_from, pack_code
from ..runs.recording import explain
from ..runs.run import Run
from ..scenarios import Scenario
from ..scenarios.loading.files import absolute
from ..scenarios.schema.fields import shown
from ..simulator.user_code import load_object
from .jobs import is_disk_full

Measure = Callable[[Run], Any] | str
GivenMeasures = Mapping[str, Measure] | Iterable[Measure] | Measure


@dataclass
class Measures:
    """Measures that are packed for workers: `inputs.places` says where each one is."""

    inputs: Inputs = field(default_factory=Inputs)
    digests: dict[str, str] = field(default_factory=dict)


def pack_measures(given: GivenMeasures, scenario: Scenario, taken: Iterable[str]) -> Measures:
    """Check and pack functions, or names such as "file.py:function"."""
    if isinstance(given, Mapping):
        named = list(given.items())
    else:
        listed = [given] if isinstance(given, str) or callable(given) else given
        named = [(_name(measure), measure) for measure in listed]
    packed, used = Measures(), set(taken)
    for name, measure in named:
        if name in used or name.startswith("final_"):
            fix = "Rename it. Names that start with final_ belong to the counts."
            raise InputError(f"the summary already has a column '{name}'", key="measures", fix=fix)
        used.add(name)
        place, packed.digests[name] = pack_code(_checked(measure, scenario), packed.inputs)
        packed.inputs.places[name] = place
    return packed


def take_measures(places: Mapping[str, str], folder: Path, run: Run) -> dict[str, Any]:
    """Call each measure. One that returns a dict gives a column NAME.KEY for each key."""
    columns: dict[str, Any] = {}
    for name, place in places.items():
        try:
            reference = str(folder / place) if names_python_file(place) else place
            result = load_object(reference, run.scenario, "measures")(run)
            several = result.items() if hasattr(result, "items") else None
            found = {name: result} if several is None else {f"{name}.{k}": v for k, v in several}
            columns |= {column: _cell(value) for column, value in found.items()}
        except Exception as error:
            if is_disk_full(error):
                raise
            raise KilotwinError(f"The measure '{name}' failed: {explain(error)}") from error
    return columns


def _name(measure: Measure) -> str:
    name = (
        measure.rpartition(":")[2] if isinstance(measure, str) else getattr(measure, "__name__", "")
    )
    if not isinstance(measure, str) and not name.isidentifier():
        fix = 'Give measures as a dict, such as {"spread": lambda run: ...}.'
        raise InputError(f"{shown(measure)} has no name for its column", key="measures", fix=fix)
    return name


def _checked(measure: Measure, scenario: Scenario) -> Measure:
    if isinstance(measure, str) and ":" in measure:
        file, _, name = measure.rpartition(":")
        if names_python_file(measure):
            measure = f"{absolute(file, Path.cwd())}:{name}"
        with importing_from([Path(file).absolute().parent]):
            load_object(measure, scenario, "measures")
    elif not callable(measure):
        fix = "Give a function, or name one as file.py:function."
        raise InputError(f"{shown(measure)} is not a function", key="measures", fix=fix)
    return measure


def _cell(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray) and value.ndim == 0:
        value = value.item()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    raise KilotwinError(f"it returned a {type(value).__name__}, not a number, a text or a dict.")
