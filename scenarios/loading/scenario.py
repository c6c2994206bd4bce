"""Settings that have been checked, with their files found, and that know where they came from."""

from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any

from pydantic import PrivateAttr, ValidationError

from ...errors import InputError
from ..placing.layout import check_layout
from ..schema.kconf import read_configuration
from ..schema.settings import Settings
from .files import find_files
from .overrides import Overrides, apply_overrides, opened, parse_overrides
from .problems import first_problem


class Scenario(Settings):
    """Every setting of a run, as attributes named like the keys of docs/scenarios.md.

    Make one with `load_scenario`. It cannot be changed; `with_overrides` gives a changed copy.
    """

    _source: str | None = PrivateAttr(None)
    _folder: Path | None = PrivateAttr(None)

    @property
    def source(self) -> str | None:
        """The file or bundled name that this came from, for messages. It is not a setting."""
        return self._source

    @property
    def folder(self) -> Path | None:
        """The folder of the TOML file that this came from. It is not a setting."""
        return self._folder

    def with_overrides(
        self, overrides: Overrides, *, folder: str | PathLike[str] | None = None
    ) -> "Scenario":
        """Return a checked copy with `overrides` of dotted keys, such as {"robots.0.count": 50}.

        Relative paths start from `folder`, by default the working directory.
        """
        with naming(self.source):
            data = apply_overrides(opened(self), parse_overrides(overrides))
            start = Path(folder or "").absolute()
            return Scenario.checked(data, self.source, self.folder, start, trust=True)

    def named(self, source: str | None) -> "Scenario":
        """Return a copy that goes by another `source`, as one does that was read back."""
        copy = self.model_copy()
        copy._source = source  # noqa: SLF001
        return copy

    @classmethod
    def checked(
        cls, data: dict[str, Any], source: str | None, folder: Path | None, start: Path, trust: bool
    ) -> "Scenario":
        """Make one from plain data, whose files are looked for in `start` and then `folder`."""
        data = find_files(data, [start, folder] if folder else [start], trust)
        try:
            scenario = cls.model_validate(data)
        except ValidationError as error:
            raise first_problem(error) from None
        scenario._source, scenario._folder = source, folder  # noqa: SLF001
        check_layout(scenario)
        if grid := scenario.kilogrid:
            for file in filter(Path.is_file, grid.configuration):
                read_configuration(file, *grid.modules)
        return scenario


@contextmanager
def naming(file: str | None) -> Iterator[None]:
    """Add the scenario's name to errors, unless they are about another file."""
    try:
        yield
    except InputError as error:
        error.file = error.file or file
        raise
    except RecursionError:
        raise InputError("tables are nested too deeply", file=file) from None
