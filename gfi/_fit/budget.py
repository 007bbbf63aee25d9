"""What a fit may spend, what it has exhausted, and the progress bar that shows it."""

import copy
import threading
import time
from dataclasses import dataclass, replace

from tqdm import tqdm


class Meter:
    """Counts the solves, and draws the bar on standard error.

    With `progress` None, the bar shows after two seconds and only on a terminal.
    """

    def __init__(self, progress: bool | None = False) -> None:
        self.solves, self.stage = 0, "starting"
        self.steps = 0  # solves, calls of the family, and calls of `Budget.allows`
        self._whole: Meter | None = None
        self._lock = threading.Lock()
        self.bar = tqdm(
            total=1.0,
            desc="gfi.fit",
            bar_format="{desc}: {percentage:3.0f}%|{bar:20}| {elapsed}{postfix}",
            disable=None if progress is None else not progress,
            delay=2 if progress is None else 0,
            miniters=0,
            leave=False,
            postfix="0 solves",
        )

    def own(self) -> "Meter":
        """A meter for one thread's work. It counts from zero, and passes each solve on to this."""
        own = copy.copy(self)
        own.solves, own.steps, own._whole = 0, 0, self
        return own

    def tick(self, solves: int = 0) -> None:
        """Count solves, and redraw the bar."""
        with self._lock:
            self.solves, self.steps = self.solves + solves, self.steps + 1
        if self._whole:
            self._whole.stage = self.stage
            self._whole.tick(solves)
        elif not self.bar.disable:
            self.bar.set_postfix_str(f"{self.solves} solves, {self.stage}", refresh=False)
            self.bar.update(0)


@dataclass
class Budget:
    """Limits on one piece of work. `exhausted` names the first one that stopped a step."""

    meter: Meter
    deadline: float = float("inf")  # on the clock of `time.monotonic`
    max_solves: float = float("inf")  # on the count of the meter
    max_bytes: float = float("inf")
    max_steps: float = float("inf")  # on the count of the meter. It stands in for time.
    done: tuple[float, float] = (0.0, 1.0)  # the share of the interval before and after the work
    exhausted: str | None = None

    @property
    def solves_left(self) -> float:
        return self.max_solves - self.meter.solves

    def allows(self, solves: int = 0, nbytes: float = 0, *, reserve: float = 0.0) -> bool:
        """Whether there is room for `solves` more, `nbytes` in all, and `reserve` seconds."""
        self.meter.steps += 1
        over = {
            "max_seconds": self.seconds_left < reserve or self.meter.steps > self.max_steps,
            "max_solves": solves > max(self.solves_left, 0),
            "max_bytes": nbytes > self.max_bytes,
        }
        name = next((name for name, exceeded in over.items() if exceeded), None)
        self.exhausted = self.exhausted or name
        return name is None

    @property
    def seconds_left(self) -> float:
        return self.deadline - time.monotonic()

    def part(self, share: float, **changes: object) -> "Budget":
        """A budget with this share of the time and the solves that are left."""
        return replace(
            self,
            deadline=time.monotonic() + share * self.seconds_left,
            max_solves=self.meter.solves + share * self.solves_left,
            max_steps=self.meter.steps + share * (self.max_steps - self.meter.steps),
            exhausted=None,
            **changes,  # type: ignore[arg-type]
        )

    def show(self, stage: str, done: float | None = None) -> None:
        """Name the stage beside the bar, and say what share of this work is `done`."""
        meter, (before, after) = self.meter, self.done
        meter.stage = stage
        if done is not None:
            meter.bar.n = min(1.0, before + done * (after - before))
        meter.tick()
