"""What a user can do to a robot's program from the window, and the line in which to type it."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import pygame
from pygame.event import Event

from ..errors import InputError
from ..simulator.debugging.requests import parse_number
from .inspector import Inspector
from .live import Live
from .picture import Picture
from .playback import Playback

ACTIONS = ("step line", "break on", "clear breaks", "edit it", "color by", "source")


@dataclass
class Prompt:
    question: str
    text: str
    answer: Callable[[str], None]


class Debugging:
    def __init__(self, playback: Playback, inspector: Inspector, note: Callable[[str], None]):
        self._playback, self._inspector, self._note = playback, inspector, note
        self.prompt: Prompt | None = None

    def type(self, event: Event) -> None:
        """Take a key that was pressed while the prompt is open."""
        assert self.prompt
        prompt, character = self.prompt, getattr(event, "unicode", "")
        if event.key in (pygame.K_RETURN, pygame.K_KP_ENTER):
            self.prompt = None
            self._explaining(prompt.answer, prompt.text.strip())
        elif event.key == pygame.K_ESCAPE:
            self.prompt = None
        elif event.key == pygame.K_BACKSPACE:
            prompt.text = prompt.text[:-1]
        elif character.isprintable():
            prompt.text += character

    def _explaining(self, action: Callable[[str], None], text: str) -> None:
        try:
            action(text)
        except InputError as error:
            error.file = None
            self._note(" ".join(str(error).split("\n")))

    def act(self, action: str, picture: Picture) -> None:
        feed, row, chosen = picture.feed, picture.selected, self._inspector.chosen
        if action == "color by" and chosen and chosen != picture.color_by:
            self._explaining(picture.set_color_by, chosen)
        elif action == "color by":
            self.prompt = Prompt(
                "Colour by which variable? None for the LEDs", "", picture.set_color_by
            )
        elif not isinstance(feed, Live):
            self._note("A recorded run has no program to look into. View its scenario for that.")
        elif action == "break on":
            question = "Stop at a variable's change, a condition or FILE:LINE"
            self.prompt = Prompt(question, chosen, lambda text: self._toggle(feed, text))
        elif action == "clear breaks":
            feed.simulation.clear_stops()
            self._note("Nothing stops the run now.")
        elif row is None:
            self._note("Click a robot first.")
        elif action == "source":
            picture.show ^= {"source"}
        elif action == "step line":
            self._playback.pause(feed)
            self._explaining(lambda _: feed.step_line(row), "")
        else:
            text = f"{chosen} = " * bool(chosen)
            self.prompt = Prompt(
                "Set NAME = VALUE in this robot", text, lambda text: _edit(feed, row, text)
            )

    def click_line(self, feed: Live, line: str) -> None:
        self._explaining(lambda text: self._toggle(feed, text), line)

    def _toggle(self, feed: Live, text: str) -> None:
        simulation, name = feed.simulation, Path(text).name
        if name in simulation.debugger.requests:
            simulation.debugger.remove(name)
            self._note(f"No longer stops at {name}.")
        elif text:
            simulation.debugger.add(text, None)
            self._note(f"Stops at {name}, in any robot. X clears all.")


def _edit(feed: Live, row: int, text: str) -> None:
    name, equals, value = (part.strip() for part in text.partition("="))
    if not equals:
        raise InputError(f"'{text}' is not of the form NAME = VALUE")
    probe = feed.simulation.probe
    probe.write(row, name, parse_number(value, probe.labels(row, name)))
    feed.was_touched = True
