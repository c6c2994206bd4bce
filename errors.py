"""The errors that a user can act on. The command line shows them without a traceback."""

from collections.abc import Iterable
from difflib import get_close_matches
from os import PathLike
from typing import Protocol


class KilotwinError(Exception):
    """The base of every error that Kilotwin raises on purpose."""

    exit_status = 1


class InputError(KilotwinError, ValueError):
    """A file, key or argument cannot be used.

    `cause` says what is wrong with the `key` of a `file`, and `fix` what to do. All but the cause
    may be empty.
    """

    exit_status = 2

    def __init__(
        self, cause: str, *, file: str | PathLike[str] | None = None, key: str = "", fix: str = ""
    ) -> None:
        self.cause, self.file, self.key, self.fix = cause, file, key, fix
        super().__init__(cause)

    def __str__(self) -> str:
        message = ": ".join(str(part) for part in (self.file, self.key, self.cause) if part)
        if "\n" not in message and not message.endswith((".", "?")):
            message += "."
        return f"{message}\n{self.fix}" if self.fix else message


class KilotwinWarning(UserWarning):
    """A run went on, but its result may mislead.

    `message` says why. `rule` names the rule of `check` that tells more, if there is one.
    """

    def __init__(self, message: str, rule: str = "") -> None:
        super().__init__(f"{message} [{rule}]" if rule else message)
        self.rule = rule


class Warn(Protocol):
    """Gives a `KilotwinWarning`."""

    def __call__(self, message: str, rule: str = "") -> None: ...


def nearest_match(name: str, known: Iterable[str]) -> str:
    """Suggest what a misspelt `name` meant, or else list some of the names that exist."""
    by_lower_case = {candidate.lower(): candidate for candidate in sorted(known)}
    if matches := get_close_matches(name.lower(), by_lower_case, n=1):
        return f"Did you mean '{by_lower_case[matches[0]]}'?"
    names = list(by_lower_case.values())
    return f"Choose from: {', '.join(names[:20])}{', ...' * (len(names) > 20)}." if names else ""
