"""Pauses that grow, and give up."""

import math
import time


class Backoff:
    """Counts from when it is made."""

    def __init__(self, *, longest: float = 120, growth: float = 2) -> None:
        self._started = time.monotonic()
        self._next, self._longest, self._growth = 1.0, longest, growth

    def pause(self, *, patience: float = math.inf, at_least: float = 0) -> bool:
        """Wait, unless that would end more than `patience` seconds after the start."""
        seconds = max(self._next, at_least)
        if time.monotonic() - self._started + seconds > patience:
            return False
        time.sleep(seconds)
        self._next = min(self._next * self._growth, self._longest)
        return True
