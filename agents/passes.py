"""The passes of loop(): when the next one is due, and which need not be run.

A pass is *restless* if it changes memory or has an effect, and does not wait. Whether it is must
not depend on any shortcut, or holding a robot back would. So it is judged by a digest of memory,
and only if no interrupt has come during it or the three passes before. By then most programs
are asleep, and have needed no digest.
"""

import numpy as np

from ..firmware.avr.state import I
from ..support.jit import inline, rare
from .calls import call, is_known_idle, repeats_until
from .digest import memory_digest
from .outbox import Occasion, post_snapshot
from .robot import TICK_CYCLES, Activity, Robot, Routine, Timing

# "auto" holds a robot back after this many in one tick. They drain the usual queues of messages.
RESTLESS_PASSES = 40
_CALM = 3
_PASS_CYCLES = 27  # of the original kilo_start between two calls of loop(), timed in simavr


@inline
def is_restless(robot: Robot) -> bool:
    return robot.restless_passes >= RESTLESS_PASSES  # type: ignore[no-any-return]


@inline
def _is_held_back(robot: Robot) -> bool:
    return robot.timing == Timing.AUTO and robot.is_paced  # type: ignore[no-any-return]


@inline
def call_loop(robot: Robot) -> None:
    cpu = robot.cpu
    robot.pass_start_cycle = cpu.cycles
    cpu.cycles += _PASS_CYCLES
    call(robot, Routine.LOOP, robot.loop_pc, robot.loop_sp)


@inline
def _wants_digest(robot: Robot) -> bool:
    if robot.timing == Timing.FAST:  # It is never judged, and needs one only to sleep.
        return robot.calm_passes >= _CALM and robot.was_steady  # type: ignore[no-any-return]
    if not robot.needs_digests:
        return robot.calm_passes >= _CALM  # type: ignore[no-any-return]
    # What a mere tick sets off is mostly done by the pass that it fell into.
    return robot.calm_passes + (robot.pass_tick_cycle > 0) >= _CALM - 1  # type: ignore[no-any-return]


@inline
def begin_pass(robot: Robot) -> None:
    robot.pass_due = not robot.is_paced
    if _is_held_back(robot):
        robot.calm_passes = _CALM
    if _wants_digest(robot) and not robot.has_digest and not is_known_idle(robot):
        robot.memory_digest, robot.has_digest = memory_digest(robot), True
    robot.pass_tick_cycle = robot.next_tick_cycle * robot.cpu.flags[I]
    call_loop(robot)


@inline
def _has_changed_memory(robot: Robot) -> bool:
    """Tell whether the pass has done so, or else that this is not known."""
    if robot.cpu.net_change == 0:
        return False
    if not robot.has_digest:
        return True
    if robot.timing == Timing.FAST and not robot.was_steady:  # It cannot sleep either way.
        robot.has_digest = False
        return True
    before, robot.memory_digest = robot.memory_digest, memory_digest(robot)
    robot.needs_digests |= robot.memory_digest == before
    return robot.memory_digest != before  # type: ignore[no-any-return]


@rare
def _hold_back(robot: Robot) -> None:
    robot.is_paced, robot.pass_due = True, False
    if robot.reports_holding_back:
        robot.reports_holding_back = not post_snapshot(robot, Occasion.HELD_BACK)


@inline
def _judge_pace(robot: Robot, has_changed: bool) -> None:
    cpu = robot.cpu
    if cpu.waited or (robot.calm_passes >= _CALM and not (has_changed or cpu.had_effects)):
        if _is_held_back(robot):
            robot.is_paced, robot.pass_due = False, True
    elif robot.calm_passes >= _CALM and not robot.is_paced and not is_restless(robot):
        robot.restless_passes += 1
        if is_restless(robot) and robot.timing == Timing.AUTO:
            _hold_back(robot)


@inline
def _note_idle_pass(robot: Robot) -> None:
    cpu = robot.cpu
    cycles = cpu.cycles - robot.pass_start_cycle
    if robot.pass_tick_cycle <= 0:
        return
    if not robot.is_paced or (not robot.pass_due and cycles < TICK_CYCLES // 2):
        robot.idle_until_cycle = repeats_until(robot, robot.pass_tick_cycle)
        robot.idle_pass_cycles, robot.idle_is_polled = cycles, cpu.polled != 0
        robot.idle_is_fragile = (cpu.changes != 0) & cpu.polled | cpu.minds_messages != 0
        if robot.idle_is_fragile:
            robot.echo_until_cycle = robot.silent_until_cycle = 0


@inline
def end_pass(robot: Robot) -> None:
    cpu = robot.cpu
    robot.activity = Activity.BETWEEN_PASSES
    if not is_known_idle(robot):
        robot.was_steady = cpu.steady_ticks > 0
        has_changed = _has_changed_memory(robot)
        if robot.timing != Timing.FAST:
            _judge_pace(robot, has_changed)
        if not cpu.flags[I]:  # No tick would come to start the next.
            robot.pass_due = True
        elif not has_changed:
            _note_idle_pass(robot)
    robot.calm_passes += robot.calm_passes < _CALM


@inline
def is_asleep(robot: Robot) -> bool:
    return is_known_idle(robot) and robot.activity == Activity.BETWEEN_PASSES


@inline
def skip_passes(robot: Robot, limit_cycle: int) -> None:
    """Let a sleeping robot's passes go by, but for one that would be interrupted at a cycle."""
    cpu, cycles = robot.cpu, robot.idle_pass_cycles
    span = limit_cycle - cpu.cycles + (0 if robot.idle_is_polled else cycles - 1)
    if not robot.is_paced:
        cpu.cycles += span - np.int64(np.uint64(span) % np.uint64(cycles))
    elif span >= cycles:
        cpu.cycles += cycles
        robot.pass_due = False
