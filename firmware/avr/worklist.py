"""Which native functions a program needs, and what each may assume."""

from collections import defaultdict, deque

from .path import Path
from .regions import Regions
from .survey import Survey


class Worklist:
    """The functions that are asked for, and what each may assume of its registers."""

    def __init__(self, survey: Survey) -> None:
        self.survey, self.regions = survey, Regions(survey)
        self.slopes: dict[int, dict[int, int]] = {}
        """By head, the registers that drift with `kilo_ticks`. The first way there decides."""
        self.waiting: deque[int] = deque()
        self.behind_calls = {site.following for site in survey.sites.values() if site.calls}
        self.behind_calls_of: dict[int | None, list[int]] = defaultdict(list)
        for pc, site in sorted(survey.sites.items()):
            if survey.callee(pc) and site.following in self.regions.heads:
                self.behind_calls_of[survey.callee(pc)].append(site.following)
        calls = (pc for pc in survey.sites if survey.callee(pc) in survey.code.memoised)
        self.memoised_calls = set(filter(survey.is_memoised, calls))
        self.behind_memoised = {survey.sites[pc].following for pc in self.memoised_calls}
        for head in sorted(self.regions.roots):
            self.ask_for(head)

    def ask_for(self, head: int, path: Path | None = None) -> dict[int, int]:
        if head in self.regions.heads and head not in self.slopes:
            self.slopes[head] = self._slopes_on(path, head) if path else {}
            self.waiting.append(head)
        return self.slopes.get(head, {})

    def _slopes_on(self, path: Path, head: int) -> dict[int, int]:
        live = self.survey.live_without_results.before(head)
        found = {at: path.out.slope(value) for at, value in path.values.items() if live >> at & 1}
        slopes = {place: slope for place, slope in found.items() if slope}
        # A return knows nothing of slopes, and other callers would have to give up their sleep.
        is_shared = head in self.survey.code.functions and not self.regions.has_one_source(head)
        return {} if head in self.behind_calls or (slopes and is_shared) else slopes
