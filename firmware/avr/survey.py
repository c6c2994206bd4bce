"""Find the reachable code, and the places at which it can be interrupted.

Those are the *polls*: the tops of loops, the cases of jump tables, the returns from calls, `cli`,
the functions that the simulator carries out, whatever follows an access to a peripheral, and all
code that the survey did not reach. Arithmetic routines have none. Polls belong to the program, so
translated code and the stepper stop at the very same instructions.
"""

from collections.abc import Iterable, Iterator
from typing import cast

from ..peripherals import QUIET_REWRITES
from .code import Code
from .liveness import Liveness
from .loops import countdown_at
from .site import FIRST_FLAG, Site
from .state import COUNTDOWN, FLASH_WORDS, IO_START, POLL, STACK_HIGH, STACK_LOW, I

_LONGEST_INLINED = 48  # instructions of a routine without branches


class Survey:
    """The flow graph of a program."""

    def __init__(self, code: Code) -> None:
        self.code = code
        self.sites: dict[int, Site] = {}
        self.pointed_to = set(code.stored_words & code.functions)
        self._explore()
        self.live = Liveness(code, self.sites)
        self.live_without_results = self.live.without_results()
        self.atomic = self._reach_in_flash(code.atomic).keys() | self._replaced_loops()
        self.loop_tops = self._needed(self._loop_tops())
        self.polls = self._polls()
        self._straight: dict[int, bool] = {}

    def marks(self) -> bytes:
        """Return the PROGRAM's `marks`."""
        marks = bytearray([POLL]) * FLASH_WORDS
        for pc in (self.sites.keys() | self.atomic) - self.polls:
            marks[pc] = 0
        for pc in self.loop_tops & self.polls:
            marks[pc] |= COUNTDOWN * bool(countdown_at(self.sites, pc))
        return bytes(marks[: self.code.end_pc])

    def may_return_to_simulator(self, head: int, pc: int) -> bool:
        """Tell whether `pc`, reached from `head`, ends a function that is known by its address."""
        return self.sites[pc].returns and self.live.function_start(head) in self.pointed_to

    def is_masked_briefly(self, pc: int) -> bool:
        """Tell whether interrupts come on again after the `cli` at `pc`, before any poll."""
        while site := self.sites.get(self.sites[pc].following):
            pc = self.sites[pc].following
            if pc in self.polls or site.successors != [site.following]:
                break
            if site.writes >> FIRST_FLAG + I & 1:
                return True
        return False

    # Calls

    def callee(self, pc: int) -> int | None:
        site = self.sites[pc]
        return site.successors[0] if site.calls and site.successors else None

    def is_replaced_in_place(self, routine: int | None) -> bool:
        """Tell whether translated code does a routine's work without calling it."""
        site = self.sites.get(routine or 0)
        is_replaced = self.code.inlines and routine in self.code.replacements
        return bool(is_replaced and site and site.returns and not site.stops)

    def is_copied_in_place(self, routine: int | None) -> bool:
        """Tell whether a routine is arithmetic, and so short and straight that callers copy it."""
        if routine is None or routine not in self.code.unpolled or not self.code.inlines:
            return False
        if routine not in self._straight:
            sites = self._reach_in_flash([routine])
            self._straight[routine] = len(sites) <= _LONGEST_INLINED and all(
                len(site.successors) == 1 - site.returns
                and not (site.uses_memory or pc in self.code.replacements or pc in self.loop_tops)
                and pc in self.sites
                for pc, site in sites.items()
            )
        return self._straight[routine]

    def sites_in_place(self, routine: int) -> list[Site]:
        """Return what stands for a call of a routine that is replaced or copied in place."""
        if routine in self.code.replacements:
            return [self.sites[routine]]
        return list(self._reach_in_flash([routine]).values())

    def is_memoised(self, pc: int) -> bool:
        """Tell whether the call at `pc` can be answered from earlier ones."""
        routine, results = self.callee(pc), 0b1111 << 22
        if routine not in self.code.memoised or pc in self.atomic or not self.code.inlines:
            return False
        is_pure = all(map(self._is_pure, self._reach_in_flash([cast(int, routine)]).items()))
        return is_pure and self.live.before(self.sites[pc].following) & results == results

    def _is_pure(self, placed: tuple[int, Site]) -> bool:
        pc, site = placed
        is_stack_pointer = site.operands.get("a") in (STACK_LOW - IO_START, STACK_HIGH - IO_START)
        is_in_frame = is_stack_pointer or self.live.function_start(pc) == self.code.modf_pc
        return bool(site.successors or site.returns) and (is_in_frame or not site.uses_memory)

    # Exploring

    def _explore(self) -> None:
        # The stepper knows nothing of replacements, so they need native code even if unforeseen.
        needed = self.code.replacements.keys() - self.code.shortcuts
        waiting = [*self.code.entries, *needed, *self.pointed_to]
        case_labels = self.code.case_labels
        while waiting:
            pc = waiting.pop()
            if pc not in self.sites and (decoded := self.code.decode(pc)):
                site = self.sites[pc] = Site(self.code, pc, *decoded)
                targets = {*self._loaded_words(site)}
                # libgcc's shared prologue is told in Z where to go on: right behind the jump to it.
                targets = targets & self.code.functions | targets & {pc + 3, pc + 4}
                if site.instruction.name == "IJMP":
                    targets, case_labels = {*case_labels}, frozenset()
                if site.successors == [self.code.table_jump_pc] and not site.calls:
                    targets = {*self._inline_table(site.following)}
                self.pointed_to |= targets
                waiting += [*targets, *site.successors, *[site.following] * site.calls]

    def _inline_table(self, start: int) -> Iterator[int]:
        """Yield words for as long as they point into the function that they stand in."""
        functions = self.code.functions
        first = max((pc for pc in functions if pc < start), default=start)
        end = min((pc for pc in functions if pc >= start), default=self.code.end_pc)
        for pc in range(start, end):
            if not first <= self.code.word(pc) < end:
                return
            yield self.code.word(pc)

    def _loaded_words(self, site: Site) -> Iterator[int]:
        """Yield the constant that this instruction and the next put in a pair of registers."""
        if site.instruction.name == "LDI" and (decoded := self.code.decode(site.following)):
            row, operands = decoded
            if row.name == "LDI" and operands["d"] == site.operands["d"] ^ 1:
                low, high = sorted((site.operands, operands), key=lambda o: cast(int, o["d"]))
                yield cast(int, high["k"] << 8 | low["k"])

    def _reach_in_flash(self, starts: Iterable[int]) -> dict[int, Site]:
        """Return all that some routines may run, with nothing replaced."""
        sites: dict[int, Site] = {}
        waiting = list(starts)
        while waiting:
            pc = waiting.pop()
            if pc not in sites and (decoded := self.code.decode_flash(pc)):
                site = sites[pc] = Site(self.code, pc, *decoded)
                waiting += [*site.successors, *[site.following] * site.calls]
        return sites

    def _replaced_loops(self) -> set[int]:
        replaced = ((pc, self.sites[pc]) for pc in self.code.shortcuts & self.sites.keys())
        return {at for pc, site in replaced for end in site.successors for at in range(pc, end)}

    # Polls

    def within_function(self, pc: int) -> list[int]:
        """Return what follows an instruction, with a call taken as one step."""
        site = self.sites[pc]
        following = [site.following] if site.calls else site.successors
        return [at for at in following if at in self.sites]

    def _loop_tops(self) -> set[int]:
        """Find an instruction in every cycle: those that a depth-first search comes back to."""
        tops, seen, on_the_way = set(), set(), set()
        for root in [*sorted(self.code.functions & self.sites.keys()), *sorted(self.sites)]:
            way = [] if root in seen else [(root, iter(self.within_function(root)))]
            while way:
                pc, ahead = way[-1]
                seen.add(pc)
                on_the_way.add(pc)
                if (following := next(ahead, None)) is None:
                    on_the_way.remove(way.pop()[0])
                elif following in on_the_way:
                    tops.add(following)
                elif following not in seen:
                    way.append((following, iter(self.within_function(following))))
        return tops

    def _needed(self, tops: set[int]) -> set[int]:
        """Drop each top whose cycles all pass another, so that their loop can be one region."""
        for top in sorted(tops):
            seen, waiting = set(), self.within_function(top)
            while waiting and top not in seen:
                if (pc := waiting.pop()) not in seen:
                    seen.add(pc)
                    waiting += self.within_function(pc) * (pc not in tops)
            if top not in seen:
                tops.remove(top)
        return tops

    def _polls(self) -> set[int]:
        # A loop may also close through a jump table.
        polls = self.loop_tops | (self.pointed_to | self.code.entries) - self.code.functions
        for pc, site in self.sites.items():
            is_polled_call = site.calls and self.callee(pc) not in self.code.unpolled
            if is_polled_call or (site.stops and not site.returns and not self._is_rewrite(site)):
                polls.add(site.following)
            if site.disables_interrupts or (site.stops and site.returns):
                polls.add(pc)
        return polls - self.atomic & self.sites.keys()

    @staticmethod
    def _is_rewrite(site: Site) -> bool:
        """A write to a motor is a stop only if it changes something."""
        return site.instruction.name == "STS" and site.operands["k"] in QUIET_REWRITES
