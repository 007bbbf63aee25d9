"""What a fit may spend, what it has spent, and the progress bar that shows it."""

import time
from dataclasses import dataclass, field

from tqdm import tqdm


@dataclass
class Budget:
    """Limits on solves, seconds and bytes. `spent` names the first one that stopped a step."""

    max_solves: int
    max_seconds: float
    max_bytes: float
    bar: tqdm
    solves: int = 0
    spent: str | None = None
    started: float = field(default_factory=time.monotonic)

    def allows(self, solves: int = 0, nbytes: float = 0) -> bool:
        """Whether there is time, and room for `solves` more solves and `nbytes` in all."""
        over = {
            "max_seconds": time.monotonic() - self.started > self.max_seconds,
            "max_solves": self.solves + solves > self.max_solves,
            "max_bytes": nbytes > self.max_bytes,
        }
        name = next((name for name, exceeded in over.items() if exceeded), None)
        self.spent = self.spent or name
        return name is None

    def tick(self, solves: int = 0) -> None:
        """Count solves, and redraw the bar."""
        self.solves += solves
        self.bar.update(solves)

    def announce(self, stage: str) -> None:
        """Name the stage beside the bar."""
        self.bar.set_postfix_str(stage, refresh=False)


def progress_bar(progress: bool | None) -> tqdm:
    """A bar on standard error. With None, it shows after two seconds and only on a terminal."""
    return tqdm(
        desc="gfi.fit",
        bar_format="{desc}: {n} solves in {elapsed}{postfix}",
        disable=None if progress is None else not progress,
        delay=2 if progress is None else 0,
        miniters=0,
        leave=False,
    )
