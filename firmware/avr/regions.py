"""Divide a program into the regions that each become one native function.

A region is entered only at its *head*, and holds no call and no poll. Its ways may part and meet
again, and may lead back to the head. So an innermost loop without calls is one region.
"""

from collections import defaultdict
from functools import reduce
from operator import or_
from typing import cast

from .survey import Survey

# Larger regions are cut, which bounds LLVM's time on any one function.
_MOST_INSTRUCTIONS = 400
_LONGEST_TAIL = 40
_POINTERS = 0b111111 << 26
_STACK_RUNS = {"PUSH": ("r", 1), "POP": ("d", -1)}
_USES = ("reads", "writes")
_WIDE = ("ADIW", "SBIW", "MOVW", "ADC", "SBC", "SBCI", "CPC")


class Regions:
    def __init__(self, survey: Survey) -> None:
        self._survey, code = survey, survey.code
        self.roots = {*code.entries, *survey.pointed_to} | code.replacements.keys() - code.shortcuts
        self.roots &= survey.sites.keys()
        self.heads = self.roots | survey.loop_tops | survey.polls | self._ends_of_calls()
        self.heads &= survey.sites.keys()
        hard_heads = set(self.heads)
        self._sources: dict[int, list[int]] = defaultdict(list)
        for pc in survey.sites:
            for following in self.successors(pc):
                self._sources[following].append(pc)
        self.members: dict[int, list[int]] = {}
        """Of each head's region, in an order in which no way leads backwards but to the head."""
        self._divide()
        self._copy_short_tails(hard_heads)

    def successors(self, pc: int) -> list[int]:
        """Return where translated code goes on without a call."""
        survey, callee = self._survey, self._survey.callee(pc)
        is_in_place = survey.is_replaced_in_place(callee) or survey.is_copied_in_place(callee)
        return survey.within_function(pc) if is_in_place or not survey.sites[pc].calls else []

    def has_one_source(self, head: int) -> bool:
        callers = (pc for pc, site in self._survey.sites.items() if site.calls)
        calls = sum(self._survey.callee(pc) == head for pc in callers)
        return calls + len(self._sources[head]) == 1

    def _ends_of_calls(self) -> set[int]:
        found = set()
        for pc, site in self._survey.sites.items():
            if site.returns and pc in self._survey.code.replacements:
                found.add(pc)
            if site.calls:
                found.update(site.successors)
            if (site.calls and not self.successors(pc)) or (site.stops and not site.returns):
                found.add(site.following)
        return found

    def _divide(self) -> None:
        """Give each instruction to the region that all ways to it come from, if there is one."""
        waiting_for = {pc: len(sources) for pc, sources in self._sources.items()}
        region_of: dict[int, int] = {}
        ready = sorted(self.heads, reverse=True)
        while ready:
            pc = ready.pop()
            owners = {region_of.get(source) for source in self._sources[pc]}
            owner = None if pc in self.heads or len(owners) > 1 else owners.pop()
            if owner is None or len(self.members[owner]) >= _MOST_INSTRUCTIONS:
                owner, self.members[pc] = pc, []
            region_of[pc] = owner
            self.members[owner].append(pc)
            for following in self.successors(pc):
                waiting_for[following] -= 1
                if not waiting_for[following] and following not in self.heads:
                    ready.append(following)
        self.heads = set(self.members)

    def _copy_short_tails(self, hard_heads: set[int]) -> None:
        """Where a loop's ways meet in a few last instructions, close the loop within its region."""
        tails = {
            head: list(members)
            for head, members in self.members.items()
            if head not in hard_heads and len(members) <= _LONGEST_TAIL
        }
        for head in self._survey.loop_tops & self.heads:
            members = self.members[head]
            for end in sorted({at for pc in members for at in self.successors(pc)} & tails.keys()):
                leads_to = {at for pc in tails[end] for at in self.successors(pc)}
                if head in leads_to and not leads_to & {*members[1:]}:
                    members += tails[end]

    def loop_body(self, head: int) -> dict[int, int]:
        """Return the instructions of a region that lead back to its head, and in how few steps."""
        body: dict[int, int] = {}
        for pc in reversed(self.members[head]):
            ahead = (0 if at == head else body.get(at) for at in self.successors(pc))
            if steps := [count for count in ahead if count is not None]:
                body[pc] = min(steps) + 1
        return body

    def shortest_round(self, head: int) -> set[int]:
        """Return the instructions on a loop's shortest way back to its head."""
        body, way = self.loop_body(head), [head]
        while body[way[-1]] > 1:
            steps = body[way[-1]] - 1
            way.append(next(at for at in self.successors(way[-1]) if body.get(at) == steps))
        return set(way)

    def stack_run(self, pc: int) -> range:
        """Return the pcs from `pc` that push or pop an aligned block of registers.

        With aligned blocks a pop loads just what one push has stored, which the host can forward.
        """
        first = self._survey.sites[pc]
        if first.instruction.name not in _STACK_RUNS:
            return range(0)
        letter, step = _STACK_RUNS[first.instruction.name]
        register = cast(int, first.operands[letter])
        for size in (8, 4, 2):
            wanted = [(first.instruction, {letter: register + step * n}) for n in range(size)]
            sites = filter(None, map(self._survey.sites.get, range(pc, pc + size)))
            is_block = [(site.instruction, site.operands) for site in sites] == wanted
            is_entered = not self.heads.isdisjoint(range(pc + 1, pc + size))
            if (register + (step < 0)) % size == 0 and is_block and not is_entered:
                return range(pc, pc + size)
        return range(0)

    def register_use(self, pcs: set[int]) -> tuple[int, int, int]:
        """Return masks of what some instructions read, write, and use as halves of a pair."""
        survey = self._survey
        sites = [survey.sites[pc] for pc in pcs]
        for callee in filter(None, map(survey.callee, pcs)):
            sites += survey.sites_in_place(callee)
        wide = [site.reads | site.writes for site in sites if site.instruction.name in _WIDE]
        wide += [site.reads | site.writes for site in sites if not site.instruction.pattern]
        reads, writes = (reduce(or_, (getattr(s, use) for s in sites), 0) for use in _USES)
        return reads, writes, reduce(or_, wide, _POINTERS)
