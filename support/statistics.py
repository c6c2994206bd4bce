"""Confidence intervals that runs, batches and theory share."""

from typing import Any

CONFIDENCE = 0.95


def student_margin(sd: Any, count: Any) -> Any:
    """Return half the width of Student's interval for the mean of `count` samples.

    `sd` is their standard deviation, with one degree of freedom taken off. Both may be arrays.
    """
    from scipy.special import stdtrit  # It takes a while to import.

    return stdtrit(count - 1, (1 + CONFIDENCE) / 2) * (sd / count**0.5)
