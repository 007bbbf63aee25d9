"""Parsers for values of t as people type them: numbers, durations such as 7d, and dates.

argparse calls them for --at, --interval, --times and --window. Durations become seconds, and dates
become seconds since 1970, as they do in the readers of `gfi.io`.
"""

import argparse
import re
from datetime import datetime
from typing import NamedTuple

from gfi._util import timestamps

_SECONDS = {"ms": 1e-3, "s": 1, "sec": 1, "m": 60, "min": 60, "h": 3600, "d": 86_400, "w": 604_800}
# A number and its unit, such as the "30min" of "1h30min". Longer units are tried first, so that
# "ms" is not read as "m".
_NUMBER_AND_UNIT = rf"(\d+\.?\d*|\.\d+) ?({'|'.join(sorted(_SECONDS, key=len, reverse=True))})"
_DURATION = f"({_NUMBER_AND_UNIT})+"


class TimeArgument(NamedTuple):
    """A value of t from the command line, with the way in which it was written.

    Attributes:
        value: the number itself, or the duration or date in seconds.
        is_duration: whether it had a unit, as 7d has.
        is_date: whether it was a date.
    """

    value: float
    is_duration: bool = False
    is_date: bool = False

    def resolve(self, origin: float) -> float:
        """The value of t. A duration counts from `origin`, and a number or a date is absolute."""
        return self.value + (origin if self.is_duration else 0.0)


def parse_duration(text: str) -> float:
    """The seconds in a duration such as 1h30min. A plain number is returned as it is."""
    if re.fullmatch(_DURATION, text):
        parts = re.findall(_NUMBER_AND_UNIT, text)
        return sum(float(number) * _SECONDS[unit] for number, unit in parts)
    try:
        return float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a number or a duration such as 30s, 15min, 1h30min, 7d or 2w"
        ) from None


def parse_time(text: str) -> TimeArgument:
    """Read a number, a duration, or an ISO date. A date without a time zone is in UTC."""
    starts_with_year_and_month = re.match(r"\d{4}-\d\d", text)
    if not starts_with_year_and_month:
        return TimeArgument(parse_duration(text), is_duration=bool(re.fullmatch(_DURATION, text)))
    try:
        return TimeArgument(
            float(timestamps.to_seconds(datetime.fromisoformat(text))), is_date=True
        )
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a date such as 2024-03-01 or 2024-03-01T09:30"
        ) from None
