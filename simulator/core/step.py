"""The engine's main loop."""

import math

import numpy as np

from ...agents.intrinsics import atomic_add, atomic_load
from ...agents.kilolib import restart
from ...agents.processor import hear_echoes, run_until
from ...agents.robot import Hold
from ...agents.ticks import plan_turn
from ...support.jit import entry, inline, inner, rare
from . import threads
from .channel import pass_messages
from .contacts import resolve_contacts, update_lists, wrap_around
from .light import added_light
from .model import Body, Model, State
from .motion import halt, measure_stride, take_strides
from .schedule import CACHED_ROBOTS, list_due, prefetch_robot, turn_time_s, wake_time_s

_LOOKAHEAD = 4


@inline
def sense_light(model: Model, state: State) -> None:
    if len(state.lights):
        for uid in range(len(state.robots)):
            x_mm, y_mm = state.xy_mm[uid, 0], state.xy_mm[uid, 1]
            cos = state.bodies[Body.HEADING_COS.value, uid]
            pose = x_mm, y_mm, cos, state.bodies[Body.HEADING_SIN.value, uid]
            added = added_light(state.lights, model.pixels, pose, state.world.time_s)
            state.robots[uid].light = model.settings.ambient_light + added


@inline
def _plan(state: State, uid: int) -> None:
    robot = state.robots[np.uint32(uid)]
    plan_turn(robot)
    state.send_s[np.uint32(uid)] = turn_time_s(robot)
    state.wake_s[np.uint32(uid)] = wake_time_s(robot)
    if robot.needs_attention:
        state.world.needs_attention = True


@inline
def _run_robot(state: State, uid: int) -> None:
    robot = state.robots[np.uint32(uid)]
    if robot.hold == Hold.ABSENT:
        halt(state.bodies, uid)
        state.send_s[uid] = state.wake_s[uid] = math.inf
        return
    end_cycle = int(state.world.step_end_s * robot.hz)
    robot.step_start_cycle = int(state.world.time_s * robot.hz)
    if hear_echoes(robot, end_cycle) & (not robot.stride_is_stale):
        state.wake_s[np.uint32(uid)] = wake_time_s(robot)
        return
    run_until(robot, end_cycle, False)
    if robot.stride_is_stale:
        measure_stride(robot, state.bodies, uid, end_cycle)
    _plan(state, uid)


@inner
def _run_listed(state: State, start: int, end: int) -> None:
    for index in range(start, end):
        if len(state.robots) > CACHED_ROBOTS:
            prefetch_robot(state, state.found[min(index + _LOOKAHEAD, end - 1)])
        _run_robot(state, state.found[index])


@inner
def _take_share(state: State, thread: int) -> None:
    done = 0
    while True:
        start, end = threads.take_chunk(state, thread)
        if start == end:
            break
        _run_listed(state, start, end)
        done += end - start
    if done:
        atomic_add(state.crew, threads.FINISHED, done)


@inline
def run_robots(state: State) -> None:
    """Bring every robot that has something to do to the end of the step. None affects another."""
    count, spins = list_due(state, state.wake_s), 0
    if not state.crew[threads.HELPERS]:
        _run_listed(state, 0, count)
        return
    threads.publish(state, count)
    _take_share(state, 0)
    while atomic_load(state.crew, threads.FINISHED) < count:
        spins = threads.pause(state, spins)


@rare
def _shorten_strides(state: State) -> None:
    for uid in range(len(state.robots)):
        state.robots[uid].stride_is_stale, state.wake_s[uid] = True, -math.inf


@inline
def step(model: Model, state: State) -> None:
    """Advance the swarm by one step, in place."""
    world, settings = state.world, model.settings
    world.step_end_s = (world.step + 1) * settings.step_s
    if world.step_end_s > settings.duration_s:
        world.step_end_s = settings.duration_s
        _shorten_strides(state)
    sense_light(model, state)
    pass_messages(model, state)
    run_robots(state)
    take_strides(state)
    resolve_contacts(model, state)
    wrap_around(model, state)
    world.step, world.time_s = world.step + 1, world.step_end_s


@rare
def boot_robots(model: Model, state: State) -> None:
    """Run the start-up code of robots that have just been switched on."""
    state.world.robots_to_boot = False
    sense_light(model, state)
    for uid in range(len(state.robots)):
        robot = state.robots[uid]
        if robot.hold == Hold.POWERING_ON:
            robot.hold = Hold.NONE
            restart(robot)
            run_until(robot, int(state.world.time_s * robot.hz), False)
            _plan(state, uid)


@rare
def _plan_afresh(state: State) -> None:
    """Python has changed robots, or let them go on."""
    state.world.robots_to_plan = False
    for uid in range(len(state.robots)):
        if state.present[uid] and state.wake_s[uid] == -math.inf:
            _plan(state, uid)


@inner
def _catch_up(state: State) -> None:
    """Bring the clocks and memories of sleeping robots to the present, for Python to see."""
    for uid in range(len(state.robots)):
        if len(state.robots) > CACHED_ROBOTS:
            prefetch_robot(state, min(uid + _LOOKAHEAD, len(state.robots) - 1))
        robot = state.robots[uid]
        if robot.hold == Hold.NONE:
            run_until(robot, int(state.world.time_s * robot.hz), True)
            _plan(state, uid)


@inner
def _advance(model: Model, state: State, last_step: int) -> None:
    world, first_step = state.world, state.world.step
    if world.robots_to_boot:
        boot_robots(model, state)
    if world.robots_to_plan:
        _plan_afresh(state)
    if world.lists_are_stale:
        update_lists(model, state)
    while world.step < last_step and not world.needs_attention:
        step(model, state)
    if world.step > first_step:
        _catch_up(state)


@inner
def _help(state: State, thread: int) -> None:
    spins = 0
    while thread <= atomic_load(state.crew, threads.HELPERS):
        _take_share(state, thread)
        spins = threads.pause(state, spins)


@entry
def advance(model: Model, state: State, last_step: int, thread: int) -> None:
    """Step until `last_step`, or until a robot needs Python's attention.

    Any `thread` but 0 helps with that instead, for as long as it is wanted.
    """
    if thread:
        _help(state, thread)
    else:
        _advance(model, state, last_step)
