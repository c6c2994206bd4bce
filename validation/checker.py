"""`check`: build the firmware, examine it in a small swarm, and judge the expectations."""

import os
import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from functools import partial

from ..errors import InputError
from ..firmware.chip import UPLOAD_BYTES
from ..firmware.image import Firmware
from ..firmware.source_map import SourceMap, source_maps
from ..firmware.toolchain import BuildError, ProgramTooLargeError, load_firmware
from ..scenarios import load_scenario
from ..scenarios.loading.loader import FilePath, Source
from ..scenarios.loading.overrides import Overrides, parse_overrides
from ..scenarios.schema.program import Program
from . import expectations, sanitiser
from .examination import Examination
from .findings import Finding, Findings
from .report import Report, Sizes, counted
from .rules import RULES, known_rules
from .rules.stack_overflow import DeepestPoint, shortage
from .stack import StackUse
from .subject import Monitor, Subject
from .trials import Trial, chooses_the_swarm, rule_trials

Progress = Callable[[str, float | None], None]
Monitors = Sequence[Callable[[Subject], Monitor]]

_MONITORS = [monitor for rule in RULES.values() for monitor in rule.monitors]
_FROM_OVERFLOW = ("out-of-bounds", "bad-access", "division-by-zero", "integer-overflow", "bad-crc")
_BRIEF_S, _BRIEF_EFFORT = 30, 0.3


def check(
    scenario: Source,
    *,
    seed: int | None = None,
    overrides: Overrides | None = None,
    firmware: FilePath | Sequence[FilePath] | None = None,
    ignore: str | Iterable[str] = (),
    harsh: bool = False,
    progress: Progress | None = None,
) -> Report:
    """Look for faults in firmware, and test what the scenario's `[expect]` table demands.

    `scenario` is whatever `load_scenario` takes, such as a .c file. `ignore` names rules to
    silence, and `harsh` also tests the expectations under harsher conditions. Faults of the
    firmware, even one that does not compile, are findings in the report; bad arguments raise
    `InputError`.

    `seed`, `overrides` and `firmware` change the scenario, as in `load_scenario`. `progress` is
    called with the name of a stage and the fraction of it that is done, or None.
    """
    ignored = known_rules([ignore] if isinstance(ignore, str) else ignore)
    changes = parse_overrides(overrides)
    files = [firmware] if isinstance(firmware, str | os.PathLike) else firmware or []
    loaded = load_scenario(scenario, overrides=changes, firmware=files, seed=seed)
    given = Trial(loaded, changes, [os.fspath(file) for file in files])
    if harsh and not loaded.expect.that:
        fix = "Give a scenario with an [[expect.that]] table."
        raise InputError("there are no expectations to test harshly", file=loaded.source, fix=fix)
    if not loaded.expect.that and not any(table.firmware for table in loaded.programs.values()):
        cause = "there is nothing to check: the rules are about firmware, and no robot runs any"
        fix = "Say what the Python controllers must do, in an [[expect.that]] table."
        raise InputError(cause, file=loaded.source, fix=fix)
    ignored += known_rules(loaded.check.ignore, loaded.source, "check.ignore")
    findings = Findings({name: (rule.why, rule.fix) for name, rule in RULES.items()}, ignored)
    return _Check(given, findings, progress or (lambda stage, fraction: None)).run(harsh)


class _Check:
    def __init__(self, given: Trial, findings: Findings, progress: Progress) -> None:
        self._given, self._findings, self._progress = given, findings, progress
        self._groups = [*given.scenario.programs.values()]
        self._unbuilt: list[Sizes] = []
        self._uses: dict[str, StackUse] = {}
        self._sanitised_maps: Sequence[SourceMap | None] = ()
        self._heard: Counter[str] = Counter()  # by each firmware that has a kilo_message_rx

    def run(self, harsh: bool) -> Report:
        scenario = self._given.scenario
        conditions = expectations.conditions_of(self._given, harsh) if scenario.expect.that else {}
        self._progress("Building the firmware", None)
        images = [self._build(group) if group.firmware else None for group in self._groups]
        built = {image.sha256: image for image in images if image}
        outcomes = []
        if all(image or not g.firmware for image, g in zip(images, self._groups, strict=True)):
            expectations.check_variables(scenario, images)
            if built:
                self._examine(images)
            if not all(images):
                self._findings.note("The rules are about firmware, and skip Python controllers.")
            if conditions:
                report = partial(self._progress, "Testing the expectations")
                outcomes = expectations.judge(conditions, self._findings, report)
        else:
            self._findings.note("Nothing was run, as the firmware could not be built for a robot.")
        sizes = (*map(self._sizes, built.values()), *dict.fromkeys(self._unbuilt))
        return Report(self._findings.in_order(), sizes, (*outcomes,), (*self._findings.notes,))

    # Building

    def _build(self, group: Program) -> Firmware | None:
        try:
            firmware = load_firmware(group.firmware, **group.build_options)
        except BuildError as error:
            self._report_build(error, group)
            return None
        for file, line, message, option in firmware.compiler_warnings:
            text = f"{message} ({option})" if option else message
            self._findings.add(Finding("compiler-warning", "warning", file, line, text), text)
        if not firmware.source_line(firmware.code_symbols["main"]):
            self._findings.note(f"{firmware.name} tells no source lines. Build it with -gdwarf-2.")
        is_as_measured = not (group.flags or group.compiler)
        needed = firmware.robot_flash_bytes if is_as_measured else firmware.least_robot_flash_bytes
        if needed > UPLOAD_BYTES:
            sizes = needed, firmware.ram_bytes
            self._report_errors("too-large", ProgramTooLargeError(str(group.firmware[0]), *sizes))
        elif firmware.robot_flash_bytes > UPLOAD_BYTES:
            message = (
                f"the program may need up to {firmware.robot_flash_bytes:,} bytes of flash with "
                f"the original kilolib; a Kilobot takes {UPLOAD_BYTES:,}"
            )
            fix = "'kilotwin build --kilolib DIR' gives the exact size. -Os makes smaller code."
            file = str(group.firmware[0])
            self._findings.add(Finding("too-large", "warning", file, 0, message, fix=fix))
        return firmware

    def _report_build(self, error: BuildError, group: Program) -> None:
        rule = "build-error"
        if isinstance(error, ProgramTooLargeError):
            self._unbuilt.append(Sizes(group.firmware[0].stem, error.flash_bytes, error.ram_bytes))
            # Silencing this would let a program pass that was never run.
            rule = "too-large"
            self._findings.ignored -= {rule}
        self._report_errors(rule, error)

    def _report_errors(self, rule: str, error: BuildError) -> None:
        for index, (file, line, message, _) in enumerate(error.errors):
            text, fix = message.rstrip("."), "" if index else error.fix
            self._findings.add(Finding(rule, "error", file, line, text, fix=fix), text)

    def _sizes(self, firmware: Firmware) -> Sizes:
        sizes = firmware.name, firmware.robot_flash_bytes, firmware.ram_bytes
        if use := self._uses.get(firmware.sha256):
            return Sizes(*sizes, use.heap_end - firmware.heap_start, use.peak_bytes)
        return Sizes(*sizes)

    # Running

    def _examine(self, images: Sequence[Firmware | None]) -> None:
        trials, maps = rule_trials(self._given), source_maps(images)
        self._uses = {image.sha256: StackUse(image.heap_start) for image in images if image}
        covered_s = self._run_all("Checking", trials, maps, _MONITORS, tracks_stack=True)
        for source in dict.fromkeys(filter(None, maps)):
            self._check_room(source, maps)
            self._note_silence(source.firmware)
        for rule in RULES.values():
            if rule.experiment and rule.name not in self._findings.ignored:
                rule.experiment(trials[0], maps, self._findings)
        if not self._findings.ignored.issuperset(sanitiser.RULES):
            covered_s += self._check_undefined_behaviour(trials, images)
        self._try_smaller_swarms(trials, maps)
        scenario, least_s, most_s = trials[0].scenario, min(covered_s), max(covered_s)
        span = f"{least_s:,.0f}" + (f" to {most_s:,.0f}" if most_s - least_s >= 1 else "")
        seeds = f"each of {len(trials)} seeds" if len(trials) > 1 else "1 seed"
        robots = counted(scenario.robot_count, "robot")
        robots += f" and {counted(scenario.kilogrid.count, 'module')}" if scenario.kilogrid else ""
        self._findings.notes.insert(0, f"Checked {robots} for {span} s with {seeds}.")
        if least_s < min(_BRIEF_S, scenario.duration_s) and not any(self._findings.errors()):
            self._findings.note(
                f"The robots compute so much that the budget covered only their first "
                f"{least_s:,.0f} s, "
                "so later faults were not looked for. --set check.effort=10 covers ten "
                "times as much."
            )

    def _try_smaller_swarms(
        self, trials: Sequence[Trial], maps: Sequence[SourceMap | None]
    ) -> None:
        """Tell which errors go away if the check's own swarm is no larger than an array."""
        count = trials[0].scenario.robot_count
        arrays = (
            re.search(r"index \d+ is outside '.*?\[(\d+)]", f.message)
            for f in self._findings.errors()
        )
        lengths = [int(found[1]) for found in arrays if found and 1 < int(found[1]) < count]
        if not (lengths and chooses_the_swarm(self._given)):
            return
        errors, smaller = self._findings.errors(), Findings({}, ())
        for trial in (t for t in trials if t.scenario.seed in {f.seed for f in errors}):
            trial = trial.changed({"robots.0.count": min(lengths)})
            for own, monitors in ((self._sanitised_maps, [sanitiser.Sanitiser]), (maps, _MONITORS)):
                source, rows = own[0], trial.scenario.program_rows[0]
                assert source
                subject = Subject(source, rows, trial, smaller, monitors, None)
                Examination(trial, [subject], smaller).carry_out(
                    lambda part: None, effort=_BRIEF_EFFORT
                )
        remaining = {(f.rule, f.file, f.line) for f in smaller.errors()}
        for finding in errors:
            if (
                finding.rule in _FROM_OVERFLOW
                and (finding.rule, finding.file, finding.line) not in remaining
            ):
                self._findings.remark(
                    finding,
                    f"only in this check's own swarm of {count}, not with the "
                    f"{min(lengths)} robots that "
                    f"an array has room for: give your size with --set "
                    f"robots.0.count={min(lengths)}",
                )

    def _subjects(
        self,
        trial: Trial,
        maps: Sequence[SourceMap | None],
        monitors: Monitors,
        tracks_stack: bool,
    ) -> list[Subject | None]:
        uses = self._uses if tracks_stack else {}
        return [
            Subject(source, rows, trial, self._findings, monitors, uses.get(source.firmware.sha256))
            if source
            else None
            for source, rows in zip(maps, trial.scenario.program_rows, strict=True)
        ]

    def _run_all(
        self,
        stage: str,
        trials: Sequence[Trial],
        maps: Sequence[SourceMap | None],
        monitors: Monitors,
        *,
        tracks_stack: bool,
    ) -> list[float]:
        """Examine every trial, and return how many seconds each has covered."""
        covered_s: list[float] = []
        self._progress("Translating the firmware and loading the engine", None)
        for trial in trials:
            subjects = self._subjects(trial, maps, monitors, tracks_stack)
            examination = Examination(trial, subjects, self._findings)
            examination.carry_out(
                lambda part: self._progress(stage, (len(covered_s) + part) / len(trials)),
                waits_for_hangs=tracks_stack,
            )
            covered_s.append(examination.covered_s)
            for subject in examination.subjects:
                if subject.is_listening():
                    heard = sum(robot.state.messages_received for robot in subject.robots)
                    self._heard[subject.firmware.sha256] += heard
        return covered_s

    def _note_silence(self, firmware: Firmware) -> None:
        """A clean report says little about a program that waits for a message in vain."""
        if self._heard.get(firmware.sha256) == 0:
            self._findings.note(
                f"{firmware.name} received no message, so what follows on one was not checked. "
                "Give a scenario with senders, or with [[overhead.broadcasts]]."
            )

    def _check_room(self, source: SourceMap, maps: Sequence[SourceMap | None]) -> None:
        """Report a stack that has not overflowed, but would if an interrupt came at the worst."""
        key, findings = source.firmware.sha256, self._findings
        use, trial = self._uses[key], self._uses[key].deepest_trial
        if use.peak_bytes <= use.room_bytes or not findings.is_first("stack-overflow", key):
            return
        file, line, function = source.place([source.entry("loop") or source.entry("main")])
        finding = Finding("stack-overflow", "error", file, line, shortage(use), function)
        if trial:
            subjects = self._subjects(trial, maps, (), tracks_stack=True)
            own = [subject for subject in subjects if subject and subject.source is source]
            points = [subject.shared(DeepestPoint) for subject in own]
            for subject in own:
                subject.watches.limit_stack(use.seen_sp + 1)
            Examination(trial, subjects, findings).carry_out(
                lambda part: None, done=lambda: any(point.suspicion for point in points)
            )
            finding = next((point.suspicion[0] for point in points if point.suspicion), finding)
        findings.add(finding)

    def _check_undefined_behaviour(
        self, trials: Sequence[Trial], images: Sequence[Firmware | None]
    ) -> list[float]:
        self._progress("Building with the compiler's checks", None)
        pairs = zip(self._groups, images, strict=True)
        checked = [image and self._sanitised(group, image) for group, image in pairs]
        if all(new is old for new, old in zip(checked, images, strict=True)):
            return []
        stage, maps = "Checking for undefined behaviour", source_maps(checked)
        self._sanitised_maps = maps
        try:
            return self._run_all(stage, trials, maps, [sanitiser.Sanitiser], tracks_stack=False)
        except InputError as error:  # The ordinary build ran, so this is not the user's fault.
            self._findings.note(f"Undefined behaviour was not checked: {error}")
            return []

    def _sanitised(self, group: Program, image: Firmware) -> Firmware:
        """Return the build with checks, or else say why not and return the ordinary one."""
        if image.input_files[0].suffix.lower() == ".elf":
            reason = "they need the C source"
        else:
            try:
                return sanitiser.build_sanitised(group)
            except ProgramTooLargeError:
                reason = "with the compiler's checks added, it no longer fits in the robot"
            except (BuildError, InputError) as error:
                reason = f"the build with the compiler's checks failed ({error})"
        self._findings.note(f"{image.name}: {', '.join(sanitiser.RULES)} not checked: {reason}.")
        return image
