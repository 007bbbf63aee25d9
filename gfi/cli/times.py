"""Values of t as people type and read them: numbers, durations such as 7d, and dates."""

import argparse
import re
from datetime import datetime
from typing import NamedTuple

from gfi._util import timestamps

_UNITS = {"ms": 1e-3, "s": 1, "sec": 1, "m": 60, "min": 60, "h": 3600, "d": 86_400, "w": 604_800}
_PART = rf"(\d+\.?\d*|\.\d+) ?({'|'.join(sorted(_UNITS, key=len, reverse=True))})"


class Time(NamedTuple):
    value: float
    is_duration: bool = False
    is_date: bool = False

    def after(self, origin: float) -> float:
        """A duration counts from `origin`."""
        return self.value + origin * self.is_duration


def duration(text: str) -> float:
    """A number, or a duration in seconds."""
    if re.fullmatch(f"({_PART})+", text):
        return sum(float(count) * _UNITS[unit] for count, unit in re.findall(_PART, text))
    try:
        return float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is no number, and no duration such as 30s, 15min, 1h30min, 7d or 2w"
        ) from None


def time(text: str) -> Time:
    """A number, a duration, or an ISO date."""
    if not re.match(r"\d{4}-\d\d", text):
        return Time(duration(text), bool(re.fullmatch(f"({_PART})+", text)))
    try:
        return Time(float(timestamps.seconds(datetime.fromisoformat(text))), is_date=True)
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is no date such as 2024-03-01 or 2024-03-01T09:30"
        ) from None
