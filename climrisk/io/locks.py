"""Let one run at a time write to a folder."""

import contextlib
import errno
import json
import os
import socket
import threading
import time
from collections.abc import Callable, Iterator

import filelock

from climrisk.errors import ClimriskError
from climrisk.io.paths import entries_in, filesystem, is_url, read_if_there

LEASE_SECONDS = 120


@contextlib.contextmanager
def sole_writer(work: str, *, place: str) -> Iterator[Callable[[], None]]:
    """Hold the work area's lock. Gives a function that raises if it has since been lost."""
    if not is_url(work) and (lock := _file_lock(work, place)):
        with lock:
            yield lambda: None
    else:
        with _Lease(f"{work}/leases", place).held() as confirm:
            yield confirm


def _file_lock(work: str, place: str) -> contextlib.AbstractContextManager | None:
    """None on a disk that has no locks, as some of a cluster's are mounted."""
    os.makedirs(work, exist_ok=True)
    try:
        return filelock.FileLock(os.path.join(work, "lock")).acquire(timeout=0)
    except filelock.Timeout as error:
        raise _busy(place) from error
    except (NotImplementedError, OSError) as error:
        if isinstance(error, OSError) and error.errno not in (errno.ENOLCK, errno.ENOTSUP):
            raise
    os.makedirs(f"{work}/leases", exist_ok=True)
    return None


class _Lease:
    """An object store has no locks. Leases are numbered, and only one run can create the next."""

    def __init__(self, folder: str, place: str) -> None:
        self._folder, self._place = folder, place
        self._system, self._inner = filesystem(folder)
        self._number = self._latest() + 1

    @contextlib.contextmanager
    def held(self) -> Iterator[Callable[[], None]]:
        self._take()
        is_over = threading.Event()
        renewal = threading.Thread(target=self._renew, args=(is_over,), daemon=True)
        renewal.start()
        try:
            yield self._confirm
        finally:
            is_over.set()
            renewal.join()
            with contextlib.suppress(Exception):
                self._write(until=0)

    def _take(self) -> None:
        earlier = read_if_there(f"{self._folder}/{self._number - 1}")
        if earlier and _is_live(json.loads(earlier)):
            raise _busy(self._place, f" If it was killed, the wait is {LEASE_SECONDS} s at most.")
        try:
            self._write(until=time.time() + LEASE_SECONDS, mode="create")
        except FileExistsError as error:
            raise _busy(self._place) from error
        self._confirm()
        if earlier:
            self._system.rm_file(f"{self._inner}/{self._number - 1}")

    def _confirm(self) -> None:
        if self._latest() != self._number:
            raise ClimriskError(
                f"{self._place}: another run has taken over this folder. "
                "Nothing of this one was kept. Run it again, or choose another folder."
            )

    def _renew(self, is_over: threading.Event) -> None:
        while not is_over.wait(LEASE_SECONDS / 6):
            # A lapse is caught by `_confirm`.
            with contextlib.suppress(Exception):
                self._write(until=time.time() + LEASE_SECONDS)

    def _write(self, *, until: float, mode: str = "overwrite") -> None:
        lease = json.dumps({"machine": _machine(), "process": os.getpid(), "until": until})
        self._system.pipe_file(f"{self._inner}/{self._number}", lease.encode(), mode=mode)

    def _latest(self) -> int:
        return max((int(name) for name in entries_in(self._folder) if name.isdigit()), default=0)


def _is_live(lease: dict) -> bool:
    import psutil

    is_dead = lease["machine"] == _machine() and not psutil.pid_exists(lease["process"])
    return not is_dead and time.time() < lease["until"]


def _machine() -> str:
    """Names the space of process ids: containers can share a host name and not those."""
    space = "/proc/self/ns/pid"
    return socket.gethostname() + (os.readlink(space) if os.path.islink(space) else "")


def _busy(place: str, note: str = "") -> ClimriskError:
    return ClimriskError(
        f"{place}: another run is writing here. Wait for it, or choose another folder.{note}"
    )
