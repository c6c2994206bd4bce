"""Draw the selected robot's state: its pose, code, variables, messages and serial output."""

from pygame import Rect, Surface

from . import theme
from .feed import Feed, Inspection, LoggedMessage
from .pen import Pen, clipped, dot

_ROW = 17
_SMALL_ROW = 15
_HEADING = 30
_FACT_COLUMN = 76
_MESSAGE_ROWS = 6
_SERIAL_ROWS = 4
_LEAST_VARIABLE_ROWS = 4


class Inspector:
    def __init__(self) -> None:
        self.first_variable = 0
        self._y = 0

    def scroll(self, rows: int) -> None:
        self.first_variable = max(self.first_variable + rows, 0)

    def draw(self, surface: Surface, pen: Pen, area: Rect, feed: Feed, row: int) -> None:
        self._surface, self._pen, self._area, self._y = surface, pen, area, area.y + pen.px(8)
        robot = feed.inspect(row)
        with clipped(surface, area.inflate(pen.px(24), pen.px(16))):
            self._draw_facts(feed, row, robot)
            # The logs get fixed room, so that nothing jumps as they fill.
            logs = [_MESSAGE_ROWS * (robot.messages is not None), _SERIAL_ROWS * bool(robot.serial)]
            while self._variable_rows(logs) < _LEAST_VARIABLE_ROWS and max(logs) > 1:
                logs[logs.index(max(logs))] -= 1
            self._draw_variables(robot, max(self._variable_rows(logs), 1))
            if robot.messages is not None:
                self._draw_messages(list(robot.messages)[-logs[0] :], logs[0])
            if robot.serial:
                self._heading("SERIAL")
                for time_s, text in robot.serial[-logs[1] :]:
                    self._log_row(time_s, (0, text, theme.TEXT))

    def _variable_rows(self, log_rows: list[int]) -> int:
        taken = _HEADING + sum(_HEADING + rows * _SMALL_ROW for rows in log_rows if rows)
        return (self._area.bottom - self._y - self._pen.px(taken)) // self._pen.px(_ROW)

    def _next_row(self, height: int) -> int:
        """Take up a row, and return the height of its middle."""
        self._y += self._pen.px(height)
        return self._y - self._pen.px(height) // 2

    def _heading(self, title: str, note: str = "") -> None:
        pen, area = self._pen, self._area
        y = self._next_row(_HEADING) + pen.px(5)
        pen.write(self._surface, title, (area.x, y), 10, theme.FAINT, face="Sans-Bold")
        pen.write(self._surface, note, (area.right, y), 10, theme.FAINT, anchor="midright")

    def _draw_robot_title(self, feed: Feed, row: int, y: int) -> dict[str, str]:
        surface, pen, area, swarm = self._surface, self._pen, self._area, feed.snapshot()
        led = theme.LED_PALETTE[int(theme.led_index(swarm.leds[row]))]
        dot(surface, led, (area.x + pen.px(7), y), pen.px(7))
        pen.write(
            surface, f"Robot {feed.uids[row]}", (area.x + pen.px(22), y), 15, face="Sans-Bold"
        )
        levels = "RGB({}, {}, {})".format(*swarm.leds[row])
        pen.write(surface, levels, (area.right, y), 12, theme.MUTED, anchor="midright")
        x_mm, y_mm, heading_deg = swarm.poses[row]
        pose = f"{x_mm:.0f}, {y_mm:.0f} mm, heading {heading_deg % 360:.0f}°"
        facts = {"pose": pose if swarm.present[row] else "not in the arena"}
        if feed.lighting.has_sources:
            level = feed.lighting.levels(swarm.poses[[row], :2].copy(), feed.time_s)[0]
            facts["light"] = f"{level:.0f}"
        return facts

    def _draw_module_title(self, feed: Feed, module: int, y: int) -> dict[str, str]:
        assert feed.scenario.kilogrid is not None
        surface, pen, levels = self._surface, self._pen, feed.snapshot().cell_leds[module]
        for cell, color in enumerate(theme.cell_colors(levels).clip(40).astype(int).tolist()):
            corner = self._area.x + cell % 2 * pen.px(8), y + (cell // 2 - 1) * pen.px(8)
            surface.fill(color, (corner, (pen.px(7), pen.px(7))))
        title = "Module {}-{}".format(*feed.scenario.kilogrid.coordinates[module])
        pen.write(surface, title, (self._area.x + pen.px(22), y), 15, face="Sans-Bold")
        return {"LEDs": " ".join(bytes(cell).hex() for cell in levels)}

    def _draw_facts(self, feed: Feed, row: int, robot: Inspection) -> None:
        surface, pen, area = self._surface, self._pen, self._area
        surface.fill(theme.RULE, (area.x, self._y, area.width, 1))
        y, module = self._next_row(38) + pen.px(3), row - feed.scenario.robot_count
        if module >= 0:
            facts = self._draw_module_title(feed, module, y)
        else:
            facts = self._draw_robot_title(feed, row, y)
        left = area.x + pen.px(_FACT_COLUMN)
        for name, value in (facts | robot.facts).items():
            y = self._next_row(_ROW + 1)
            pen.write(surface, name, (area.x, y), 12, theme.MUTED)
            pen.write(surface, value, (left, y), 12, width=area.right - left)
        if "code" in robot.facts:
            at, width = (left, self._next_row(_ROW)), area.right - left
            pen.write(
                surface, robot.source_text, at, 11, theme.ACCENT, face="SansMono", width=width
            )

    def _draw_variables(self, robot: Inspection, rows: int) -> None:
        surface, pen, area, count = self._surface, self._pen, self._area, len(robot.variable_names)
        first = self.first_variable = min(self.first_variable, max(count - rows, 0))
        end = min(first + rows, count)
        self._heading("VARIABLES", f"{first + 1} to {end} of {count:,}  ↕" if count > rows else "")
        if not count:
            none = "none" if robot.facts else "none recorded (see record.variables)"
            pen.write(surface, none, (area.x, self._next_row(_ROW)), 12, theme.FAINT)
        for index in range(first, end):
            y, value = self._next_row(_ROW), robot.value_of(index)
            if index % 2 == 0:
                stripe = (
                    area.x - pen.px(6),
                    self._y - pen.px(_ROW),
                    area.w + pen.px(12),
                    pen.px(_ROW),
                )
                surface.fill(theme.mix(theme.PANEL, theme.RAISED, 0.45), stripe)
            at, most = (area.right, y), 2 * area.width // 3
            shown = pen.write(
                surface, value, at, 12, face="SansMono", anchor="midright", width=most
            )
            name, width = robot.variable_names[index], shown.left - area.x - pen.px(8)
            pen.write(surface, name, (area.x, y), 12, theme.MUTED, face="SansMono", width=width)

    def _draw_messages(self, messages: list[LoggedMessage], rows: int) -> None:
        self._heading("MESSAGES", "type: data in hex")
        end = self._y + rows * self._pen.px(_SMALL_ROW)
        for message in messages:
            color = {"sent": theme.ACCENT, "overhead": theme.OVERHEAD}.get(message.what)
            what = 0, message.what, theme.LOST if message.problem else color or theme.DELIVERED
            content = (
                (message.problem, theme.LOST) if message.problem else (message.content, theme.TEXT)
            )
            self._log_row(message.time_s, what, (72, *content))
        self._y = end

    def _log_row(self, time_s: float, *cells: tuple[int, str, theme.Color]) -> None:
        """Write a time, and after it each cell's text at its indent."""
        surface, pen, area, y = self._surface, self._pen, self._area, self._next_row(_SMALL_ROW)
        time = f"{time_s:.2f}" if time_s < 10_000 else f"{time_s:.0f}"
        at = area.x + pen.px(48), y
        pen.write(surface, time, at, 11, theme.FAINT, face="SansMono", anchor="midright")
        for indent, text, color in cells:
            x = area.x + pen.px(56 + indent)
            pen.write(surface, text, (x, y), 11, color, face="SansMono", width=area.right - x + 8)
