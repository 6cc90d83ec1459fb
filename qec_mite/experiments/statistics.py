"""Intervals, paired tests and per-round rates for counts of decoding failures."""

import math

from scipy.special import betainc, betaincinv

__all__ = ["confidence_interval", "paired_p_value", "per_round_rate"]


def confidence_interval(failures: int, shots: int, confidence: float = 0.95) -> tuple[float, float]:
    """Return the exact (Clopper-Pearson) interval of a failure rate.

    It covers the true rate at least as often as `confidence` says, however few the failures. With none, it runs from 0
    to an upper bound of about 3.7 / shots.
    """
    if not 0 <= failures <= shots:
        raise ValueError(f"failures must be between 0 and the {shots} shots, got {failures}")
    if not 0 < confidence < 1:
        raise ValueError(f"confidence must be between 0 and 1, got {confidence}")
    tail = (1 - confidence) / 2
    low = betaincinv(failures, shots - failures + 1, tail) if failures > 0 else 0.0
    high = betaincinv(failures + 1, shots - failures, 1 - tail) if failures < shots else 1.0
    return float(low), float(high)


def paired_p_value(only_a: int, only_b: int) -> float:
    """Return the two-sided p-value of McNemar's exact test that two decoders fail equally often.

    The arguments count the shots on which only the first failed, and on which only the second did.
    """
    if only_a < 0 or only_b < 0:
        raise ValueError(f"counts of shots cannot be negative, got {only_a} and {only_b}")
    if only_a == only_b:
        return 1.0
    fewer, more = sorted((only_a, only_b))
    return min(1.0, 2 * float(betainc(more, fewer + 1, 0.5)))


def per_round_rate(rate: float, rounds: float, observables: int = 1) -> float:
    """Turn the chance that a shot fails into the chance that one of its rounds does.

    Each observable is taken to flip independently in each round, and two flips cancel. Small rates become
    rate / rounds. At or above the rate of guessing, 1 - 2^-observables, the answer is the rate of guessing.
    """
    if not 0 <= rate <= 1:
        raise ValueError(f"rate must be between 0 and 1, got {rate}")
    if not (rounds >= 1 and observables >= 1):
        raise ValueError(f"rounds and observables must be at least 1, got {rounds} and {observables}")
    if rounds == 1:
        return rate
    flip = -math.expm1(math.log1p(-rate) / observables) if rate < 1 else 1.0
    flip_in_round = -math.expm1(math.log1p(-2 * flip) / rounds) / 2 if flip < 0.5 else 0.5
    return -math.expm1(math.log1p(-flip_in_round) * observables)
