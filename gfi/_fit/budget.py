"""The limits on the time, the eigensolves and the memory of a fit, and its progress bar.

A limit raises no error. Each loop of the fit asks `Budget.allows` before it goes on, and otherwise
returns the best result that it has. A stage that must leave something for later stages works with a
`Budget.portion`. All portions count their work on the same `WorkCounter`, unless they are for
different threads.
"""

import copy
import threading
import time
from dataclasses import dataclass, replace

from tqdm import tqdm


class WorkCounter:
    """Counts the work of a fit, and draws the progress bar on standard error.

    If `progress` is None, the bar shows after two seconds, and only on a terminal.

    Attributes:
        solves: the number of eigensolves so far.
        steps: the number of calls of `tick` and of `Budget.allows`. It measures the work roughly,
            and unlike the time it is the same in every run.
        stage: the text beside the bar.
    """

    def __init__(self, progress: bool | None = False) -> None:
        self.solves, self.stage = 0, "starting"
        self.steps = 0
        self._parent: WorkCounter | None = None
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

    def for_thread(self) -> "WorkCounter":
        """A counter for one thread's work. It starts from zero, and also reports to this one."""
        child = copy.copy(self)
        child.solves, child.steps, child._parent = 0, 0, self
        return child

    def tick(self, solves: int = 0) -> None:
        """Count one step and this many solves, and redraw the bar."""
        with self._lock:
            self.solves, self.steps = self.solves + solves, self.steps + 1
        if self._parent:
            self._parent.stage = self.stage
            self._parent.tick(solves)
        elif not self.bar.disable:
            self.bar.set_postfix_str(f"{self.solves} solves, {self.stage}", refresh=False)
            self.bar.update(0)


@dataclass
class Budget:
    """The limits on a fit, or on one of its stages.

    Attributes:
        counter: the work that has been done.
        deadline: the time to stop, on the clock of `time.monotonic`.
        max_solves: the limit on `counter.solves`.
        max_bytes: the limit on the memory.
        max_steps: a limit on `counter.steps`, or None. It is a reproducible stand-in for a time
            limit, and is reported as "max_seconds".
        progress_range: the positions of the progress bar before and after this work.
        exhausted: the name of the first limit for which `allows` returned False, if any.
    """

    counter: WorkCounter
    deadline: float = float("inf")
    max_solves: float = float("inf")
    max_bytes: float = float("inf")
    max_steps: float | None = None
    progress_range: tuple[float, float] = (0.0, 1.0)
    exhausted: str | None = None

    @property
    def solves_left(self) -> float:
        return self.max_solves - self.counter.solves

    @property
    def seconds_left(self) -> float:
        return self.deadline - time.monotonic()

    def allows(self, solves: int = 0, nbytes: float = 0, *, reserve: float = 0.0) -> bool:
        """Whether the work may go on. If not, `exhausted` records the reason.

        Args:
            solves: the number of further solves that the next step takes.
            nbytes: the total memory that is in use after it.
            reserve: the seconds that must still be left.
        """
        self.counter.steps += 1
        is_out_of_steps = self.max_steps is not None and self.counter.steps > self.max_steps
        is_exceeded = {
            "max_seconds": self.seconds_left < reserve or is_out_of_steps,
            "max_solves": solves > max(self.solves_left, 0),
            "max_bytes": nbytes > self.max_bytes,
        }
        name = next((name for name, exceeded in is_exceeded.items() if exceeded), None)
        self.exhausted = self.exhausted or name
        return name is None

    def portion(self, fraction: float) -> "Budget":
        """A budget with this fraction of the time, the solves and the steps that are left.

        It has its own `exhausted`, so using it up does not mark this budget as exhausted.
        """
        steps, max_steps = self.counter.steps, self.max_steps
        return replace(
            self,
            deadline=time.monotonic() + fraction * self.seconds_left,
            max_solves=self.counter.solves + fraction * self.solves_left,
            max_steps=None if max_steps is None else steps + fraction * (max_steps - steps),
            exhausted=None,
        )

    def show(self, stage: str, done: float | None = None) -> None:
        """Name the `stage` beside the bar. `done` is the fraction of this work that is finished."""
        self.counter.stage = stage
        if done is not None:
            before, after = self.progress_range
            self.counter.bar.n = min(1.0, before + done * (after - before))
        self.counter.tick()
