"""Count the Dask tasks of whatever is being computed, in threads or on a cluster."""

import contextlib
import threading
from collections.abc import Callable, Iterator
from typing import Any

from dask.callbacks import Callback

from climrisk.study.cluster import active_client

_UNFINISHED = ("waiting", "queued", "processing", "no-worker")


@contextlib.contextmanager
def watching_tasks(show: Callable[[int, int], None], *, seconds: float) -> Iterator[None]:
    """At this interval, call `show` with the tasks done and the tasks in all; 0 and 0 if idle."""
    is_over = threading.Event()

    def watch(counter: _Counter) -> None:
        while not is_over.wait(seconds):
            # A cluster may be starting or closing. The run itself reports any failure.
            with contextlib.suppress(Exception):
                show(*counter.count())

    with _Counter() as counter:
        threading.Thread(target=watch, args=(counter,), daemon=True).start()
        try:
            yield
        finally:
            is_over.set()


class _Counter(Callback):
    _state: dict[str, Any] | None = None

    def count(self) -> tuple[int, int]:
        if client := active_client():
            return client.run_on_scheduler(_count_on_scheduler)
        if (state := self._state) is None:
            return 0, 0
        done = len(state["finished"])
        return done, done + sum(len(state[each]) for each in ("ready", "waiting", "running"))

    def _start_state(self, graph: object, state: dict[str, Any]) -> None:
        self._state = state

    def _finish(self, graph: object, state: object, errored: bool) -> None:
        self._state = None


def _count_on_scheduler(dask_scheduler: Any) -> tuple[int, int]:
    groups = [each.states for each in dask_scheduler.task_groups.values()]
    total = sum(sum(states.values()) for states in groups)
    left = sum(states.get(name, 0) for states in groups for name in _UNFINISHED)
    return (total - left, total) if left else (0, 0)
