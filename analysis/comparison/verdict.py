"""Say in words what the intervals allow, and no more."""

from enum import StrEnum
from typing import NamedTuple

import numpy as np

from .contrast import Contrast
from .intervals import Estimate

TOLERANCE = 0.05
"""A gap in agreement that is surely smaller than this is of no account."""


class Finding(StrEnum):
    MATCHES = "matches"
    SLIGHT = "slight"
    DIFFERS = "differs"
    UNCLEAR = "unclear"


_EFFECTS = (Finding.SLIGHT, Finding.DIFFERS)
_OPENINGS = {
    Finding.MATCHES: "Theory predicts",
    Finding.SLIGHT: "Theory comes close to",
    Finding.DIFFERS: "Theory does not predict",
    Finding.UNCLEAR: "These runs cannot tell whether theory predicts",
}


class Verdict(NamedTuple):
    headline: str
    reasons: list[str]


def judge(gap: dict[str, Estimate]) -> Finding:
    """Judge by the mean agreement, unless the distributions are clearly far apart despite it."""
    agreement = gap["agreement"]
    if gap["wasserstein"].low > TOLERANCE:
        return Finding.DIFFERS
    if agreement.low >= -TOLERANCE and agreement.high <= TOLERANCE:
        return Finding.MATCHES
    if not agreement.sign:
        return Finding.UNCLEAR
    return Finding.DIFFERS if abs(agreement.value) > TOLERANCE else Finding.SLIGHT


def blame(total: Finding, rule: Finding, space: Finding) -> str:
    """Say which of the two parts of the gap count, if there is anything to say."""
    parts = {"the robots' rule": rule, "space": space}
    causes = [name for name, finding in parts.items() if finding in _EFFECTS]
    if total not in _EFFECTS:
        if len(causes) == 2:
            return "The effects of their rule and of space offset each other."
        return f"Taken alone, {causes[0]} does have an effect." if causes else ""
    if len(causes) == 2:
        return "Both their rule and space play a part."
    if not causes:
        suspects = [name for name, finding in parts.items() if finding == Finding.UNCLEAR]
        if len(suspects) == 1:
            return f"The likelier cause is {suspects[0]}."
        return "These runs cannot tell whether their rule or space is the cause."
    (other,) = parts.keys() - causes
    if parts[other] == Finding.UNCLEAR:
        return f"{causes[0].capitalize()} is a cause; {other} shows no clear effect."
    return f"{causes[0].capitalize()} is the cause of the gap, not {other}."


def verdict_of(contrast: Contrast) -> Verdict:
    findings = [judge(contrast.gaps[name]) for name in ("total", "rule", "space")]
    robots = contrast.accounts["spatial"].measures["agreement"].value
    theory = contrast.theory.measures["agreement"].value
    figures = f"they reach {robots:.2f}, and it says {theory:.2f}"
    opening = f"{_OPENINGS[findings[0]]} the robots' agreement: {figures}."
    reasons = [
        _single_run(contrast),
        _effect("The rule (well-mixed robots against theory)", contrast.gaps["rule"]),
        _effect("Space (spatial against well-mixed robots)", contrast.gaps["space"]),
        _neighbours(contrast),
        _pace(contrast),
    ]
    if Finding.UNCLEAR in findings:
        reasons.append("More runs (--seeds) would narrow the intervals.")
    headline = f"{opening} {blame(*findings)}".strip()
    return Verdict(headline, [reason for reason in reasons if reason])


def spell(estimate: Estimate, form: str = ".2f") -> str:
    """Spell a value, and its interval unless both ends read the same."""
    if np.isnan(estimate.value):
        return "not measured"
    value, low, high = (format(number, form) for number in estimate)
    return value if low == high else f"{value} ({low} to {high})"


def spell_gap(gap: dict[str, Estimate]) -> str:
    """Three decimals, so that an interval which just misses zero does not seem to touch it."""
    return spell(gap["agreement"], "+z.3f")


def _single_run(contrast: Contrast) -> str:
    robots = contrast.accounts["spatial"]
    if len(robots.histories) > 1:
        return ""
    agreement = robots.measures["agreement"]
    share, runs = contrast.theory_share_beyond(agreement.value), len(contrast.theory.histories)
    text = f"Of {runs:,} runs of the theory, {share * runs:,.0f} lie as far out as this one run."
    return text + " One run this short gives no interval." * (not agreement.has_interval)


def _effect(subject: str, gap: dict[str, Estimate]) -> str:
    agreement, finding, size = gap["agreement"], judge(gap), spell_gap(gap)
    if finding == Finding.UNCLEAR:
        return f"{subject} cannot be told from chance: {size}."
    if finding == Finding.MATCHES:
        return f"{subject} changes agreement by less than {TOLERANCE}: {size}."
    if not agreement.sign:
        return f"{subject} shifts the distribution of X - Y by {spell(gap['wasserstein'])}."
    return f"{subject} {'raises' if agreement.sign > 0 else 'lowers'} agreement: {size}."


def _neighbours(contrast: Contrast) -> str:
    space = contrast.space
    if np.isnan(space["alike"].value):
        return "Committed robots were never seen within range of each other."
    text = (
        f"A robot has {space['neighbours'].value:.1f} neighbours, who share its opinion "
        f"{space['alike'].value:.0%} of the time, against {space['alike_by_chance'].value:.0%} "
        "by chance"
    )
    excess = space["alike_beyond_chance"]
    if excess.high < TOLERANCE and excess.low > -TOLERANCE:
        return f"{text}: opinions are mixed nearly at random."
    return f"{text}: opinions form patches." if excess.sign > 0 else f"{text}."


def _pace(contrast: Contrast) -> str:
    """Mention time to consensus and flips where the robots clearly depart from theory."""
    sentences = []
    for name, form, words in (
        ("time_to_consensus_s", "{:,.0f} s", ("Consensus comes sooner", "Consensus comes later")),
        ("flips", "{:.2f} a run", ("Flips are rarer", "Flips are more frequent")),
    ):
        if not (sign := contrast.gaps["total"][name].sign):
            continue
        robots, theory = contrast.accounts["spatial"].measures[name], contrast.theory.measures[name]
        causes = [
            label
            for gap, label in (("rule", "the rule"), ("space", "space"))
            if contrast.gaps[gap][name].sign == sign
        ]
        through = f", through {' and '.join(causes)}" if causes else ""
        values = f"{form.format(robots.value)} against {form.format(theory.value)}"
        sentences.append(f"{words[sign > 0]} than in theory ({values}){through}.")
    return " ".join(sentences)
