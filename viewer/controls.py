"""Turn keys, buttons and the mouse into actions."""

from collections.abc import Callable

import numpy as np
import pygame
from pygame.event import Event

from .builder import Builder
from .debugging import ACTIONS, Debugging
from .inspector import Inspector
from .live import Live
from .mouse import Grip
from .options import OVERLAYS
from .picture import Picture
from .playback import Playback
from .replay import Replay
from .source_card import SourceCard
from .toolbar import Toolbar

_ZOOM_PER_NOTCH = 1.2
_ROWS_PER_NOTCH = 3

# The toolbar names its buttons by the same actions.
_KEYS = {
    pygame.K_SPACE: "pause",
    pygame.K_RIGHT: "step",
    pygame.K_PERIOD: "step",
    pygame.K_LEFT: "step back",
    pygame.K_COMMA: "step back",
    pygame.K_UP: "faster",
    pygame.K_DOWN: "slower",
    pygame.K_HOME: "restart",
    pygame.K_END: "end",
    pygame.K_r: "restart",
    pygame.K_n: "new seed",
    pygame.K_t: "trails",
    pygame.K_c: "ranges",
    pygame.K_u: "uids",
    pygame.K_m: "messages",
    pygame.K_f: "fit",
    pygame.K_EQUALS: "zoom in",
    pygame.K_TAB: "next robot",
    pygame.K_l: "step line",
    pygame.K_b: "break on",
    pygame.K_x: "clear breaks",
    pygame.K_e: "edit it",
    pygame.K_v: "color by",
    pygame.K_s: "source",
    pygame.K_h: "help",
    pygame.K_F1: "help",
    pygame.K_ESCAPE: "dismiss",
    pygame.K_q: "quit",
}
# These lie on other keys in each layout.
_CHARACTERS = {"+": "zoom in", "-": "zoom out", "?": "help"}
_REPEATING = ("step", "step back", "zoom in", "zoom out", "next robot", "step line")


class Controls:
    def __init__(
        self,
        builder: Builder,
        playback: Playback,
        toolbar: Toolbar,
        inspector: Inspector,
        source: SourceCard,
        note: Callable[[str], None],
    ) -> None:
        self._builder, self._playback, self._note = builder, playback, note
        self._toolbar, self._inspector, self._source = toolbar, inspector, source
        self.debugging = Debugging(playback, inspector, note)
        self.has_quit = False
        self.grip: Grip | None = None
        self.is_sliding = False
        self._keys_down: set[int] = set()

    def handle(self, event: Event, picture: Picture | None) -> None:
        """There is no picture until the first build is ready."""
        if event.type == pygame.QUIT:
            self.has_quit = True
        elif event.type == pygame.KEYDOWN and self.debugging.prompt:
            if event.key not in self._keys_down:  # The key that opened it may still be repeating.
                self.debugging.type(event)
        elif event.type == pygame.KEYDOWN:
            action = _CHARACTERS.get(getattr(event, "unicode", "")) or _KEYS.get(event.key)
            if action and (event.key not in self._keys_down or action in _REPEATING):
                self._act(action, picture)
            self._keys_down.add(event.key)
        elif event.type == pygame.KEYUP:
            self._keys_down.discard(event.key)
        elif picture:
            self._handle_mouse(event, picture)

    def _act(self, action: str, picture: Picture | None) -> None:
        if action == "quit":
            self.has_quit = True
        elif picture and action in ACTIONS:
            self.debugging.act(action, picture)
        elif picture and not self._change_view(action, picture):
            self._change_time(action, picture)

    def _change_view(self, action: str, picture: Picture) -> bool:
        camera = picture.camera
        if action == "messages" and not isinstance(picture.feed, Live):
            self._note("A run does not record its messages. View its scenario to see them.")
        elif action in (*OVERLAYS, "help"):
            picture.show ^= {action}
        elif action == "fit":
            camera.fit()
        elif action in ("zoom in", "zoom out"):
            camera.zoom_by(
                _ZOOM_PER_NOTCH ** (1 if action == "zoom in" else -1), camera.area.center
            )
        elif action == "next robot":
            uids = np.flatnonzero(picture.feed.snapshot().present)
            later = uids[uids > (-1 if picture.selected is None else picture.selected)]
            picture.selected = next(map(int, (*later[:1], *uids[:1])), None)
        elif action == "dismiss" and "help" in picture.show:
            picture.show.remove("help")
        elif action == "dismiss":
            picture.selected = None
        else:
            return False
        return True

    def _change_time(self, action: str, picture: Picture) -> None:
        playback, feed = self._playback, picture.feed
        if action == "pause" and feed.at_end:
            playback.paused = False
            self._act("restart", picture)
        elif action == "pause" and playback.paused:
            playback.paused = False
        elif action == "pause":
            playback.pause(feed)
        elif action == "step":
            playback.pause(feed)
            feed.step()
        elif action in ("faster", "slower"):
            playback.change_speed(1 if action == "faster" else -1)
        elif not isinstance(feed, Replay):
            if action in ("restart", "new seed"):
                self._builder.restart(feed, new_seed=action == "new seed")
        elif action == "step back":
            playback.pause(feed)
            feed.step_back()
        elif action in ("restart", "end"):
            feed.seek(feed.end_s if action == "end" else 0.0)

    def _handle_mouse(self, event: Event, picture: Picture) -> None:
        toolbar = self._toolbar
        toolbar.pointer = at_px = getattr(event, "pos", toolbar.pointer)
        if event.type == pygame.MOUSEWHEEL and at_px[0] >= picture.camera.area.right:
            self._inspector.scroll(-_ROWS_PER_NOTCH * event.y)
        elif event.type == pygame.MOUSEWHEEL and self._source.area.collidepoint(at_px):
            self._source.scroll(-_ROWS_PER_NOTCH * event.y)
        elif event.type == pygame.MOUSEWHEEL:
            about_px = at_px if min(at_px) >= 0 else picture.camera.area.center
            picture.camera.zoom_by(
                _ZOOM_PER_NOTCH ** getattr(event, "precise_y", event.y), about_px
            )
        elif event.type == pygame.MOUSEBUTTONDOWN and event.button <= pygame.BUTTON_RIGHT:
            self._press(event, picture)
        elif event.type == pygame.MOUSEBUTTONUP and event.button <= pygame.BUTTON_RIGHT:
            if self.grip:
                self.grip.release()
            self.let_go()
        elif event.type == pygame.MOUSEMOTION and self.grip:
            self.grip.move(at_px)
        if self.is_sliding and isinstance(picture.feed, Replay):
            picture.feed.seek(toolbar.share_at(at_px[0]) * picture.feed.end_s)

    def _press(self, event: Event, picture: Picture) -> None:
        toolbar = self._toolbar
        if self._source.area.collidepoint(event.pos) and isinstance(picture.feed, Live):
            if line := self._source.line_at(event.pos):
                self.debugging.click_line(picture.feed, line)
        elif picture.camera.area.collidepoint(event.pos):
            if "help" in picture.show:
                picture.show.remove("help")
                return
            shifted = bool(pygame.key.get_mods() & pygame.KMOD_SHIFT)
            turning = shifted or event.button == pygame.BUTTON_RIGHT
            self.grip = Grip(picture, event.pos, turning=turning)
        elif action := toolbar.action_at(event.pos) or self._inspector.click(event.pos):
            self._act(action, picture)
        elif toolbar.slider.inflate(16, 0).collidepoint(event.pos):
            self.is_sliding = True

    def let_go(self) -> None:
        self.grip, self.is_sliding = None, False
