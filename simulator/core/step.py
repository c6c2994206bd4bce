"""The engine's main loop."""

import math

import numpy as np

from ...agents.kilolib import restart
from ...agents.processor import only_listens, run_until
from ...agents.robot import Hold
from ...agents.ticks import count_quiet_ticks, plan_send
from ...support.jit import entry, inline, inner, rare
from .channel import pass_messages
from .contacts import resolve_contacts, update_lists, wrap_around
from .light import added_light
from .model import Body, Model, State
from .motion import halt, measure_stride, take_strides
from .schedule import CACHED_ROBOTS, list_due, prefetch_robot, run_in_step, wake_time_s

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
def _run_robot(state: State, uid: int) -> None:
    robot = state.robots[np.uint32(uid)]
    if robot.hold == Hold.ABSENT:
        halt(state.bodies, uid)
        state.send_s[uid] = state.wake_s[uid] = math.inf
        return
    end_cycle = int(state.world.step_end_s * robot.hz)
    robot.step_start_cycle = int(state.world.time_s * robot.hz)
    if robot.stride_is_stale | robot.needs_attention or not only_listens(robot, end_cycle):
        run_in_step(state, uid, end_cycle)
        if robot.stride_is_stale:
            measure_stride(robot, state.bodies, uid, end_cycle)
        state.send_s[np.uint32(uid)] = plan_send(robot) * robot.cycle_s
    state.wake_s[np.uint32(uid)] = wake_time_s(robot)
    state.world.needs_attention |= robot.needs_attention


@inline
def run_robots(state: State) -> None:
    """Bring every robot that has something to do to the end of the step."""
    count = list_due(state, state.wake_s)
    for index in range(count):
        if len(state.robots) > CACHED_ROBOTS:
            prefetch_robot(state, state.found[min(index + _LOOKAHEAD, count - 1)])
        _run_robot(state, state.found[index])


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
            run_until(robot, int(state.world.time_s * robot.hz))
            state.wake_s[uid], state.send_s[uid] = -math.inf, plan_send(robot) * robot.cycle_s
            state.world.needs_attention |= robot.needs_attention


@inner
def _advance(model: Model, state: State, last_step: int) -> None:
    if state.world.robots_to_boot:
        boot_robots(model, state)
    if state.world.lists_are_stale:
        update_lists(model, state)
    while state.world.step < last_step and not state.world.needs_attention:
        step(model, state)
    # Robots that slept have not counted their echoes and ticks, which Python may read next.
    for uid in range(len(state.robots)):
        if state.present[uid]:
            robot = state.robots[uid]
            now_cycle = int(state.world.time_s * robot.hz)
            if robot.next_message_cycle < min(now_cycle, robot.echo_until_cycle):
                run_until(robot, now_cycle)
            count_quiet_ticks(robot, now_cycle)


@entry
def advance(model: Model, state: State, last_step: int) -> None:
    """Step until `last_step`, or until a robot needs Python's attention."""
    _advance(model, state, last_step)
