"""Get a month of ERA5, one job at a time."""

from collections.abc import Callable
from typing import Any

from climrisk.errors import ClimriskError
from climrisk.io.downloads.cds import BrokenTransfer, DataStore, Refusal
from climrisk.io.downloads.folder import Folder, request_digest
from climrisk.io.downloads.order import MonthFailed, Order, Part, Piece
from climrisk.io.downloads.verification import Unsound, verify
from climrisk.io.downloads.waiting import Backoff

DATASET = "reanalysis-era5-single-levels"

_JOBS_A_REQUEST = 2
_TRANSFERS_A_JOB = 3
_QUEUE_PATIENCE_SECONDS = 6 * 3600
_TOO_COSTLY = "cost limit|request is too large"
_QUEUE_FULL = "queued requests for this dataset"


class Era5Source:
    def __init__(self, order: Order, folder: Folder, status: Callable[[str], None]) -> None:
        self._order, self._folder, self._status = order, folder, status
        self._store = DataStore(status)
        self._refused_fields: list[int] = []
        self._finished: set[str] = set()

    def get(self, part: Part) -> list[Piece]:
        """Verified files for these days, or for those of them that are published."""
        pieces = self._in_halves(part)
        for digest, job_id in self._folder.jobs(part.month).items():
            if digest not in self._finished:
                self._store.abandon(job_id)
                self._folder.set_job(part.month, digest, None)
        return pieces

    def _in_halves(self, part: Part) -> list[Piece]:
        if not any(part.fields >= refused for refused in self._refused_fields):
            try:
                return self._retrieve(part)
            except Refusal as refusal:
                is_recent = self._order.product.may_be_late(part.date(part.days[0]))
                if refusal.says("available yet") and is_recent:
                    return []
                if not (refusal.says(_TOO_COSTLY) and part.halves()):
                    raise self._as_error(refusal) from None
                self._refused_fields.append(part.fields)
        return [piece for half in part.halves() for piece in self._in_halves(half)]

    def _retrieve(self, part: Part) -> list[Piece]:
        request = self._request(part)
        digest = request_digest(self._store.url, request)
        queue, jobs_left = Backoff(longest=300), _JOBS_A_REQUEST
        while True:
            try:
                return self._save(self._job(part, request, digest), part, digest)
            except (Refusal, MonthFailed) as error:
                self._folder.set_job(part.month, digest, None)
                if isinstance(error, Refusal) and error.says(_QUEUE_FULL):
                    self._status("your queue at the CDS is full, waiting")
                    if queue.pause(patience=_QUEUE_PATIENCE_SECONDS):
                        continue
                    raise
                jobs_left -= 1
                if not jobs_left or (isinstance(error, Refusal) and _is_final(error)):
                    raise

    def _job(self, part: Part, request: dict[str, Any], digest: str) -> Any:
        """The job that an earlier fetch left for this request, or a new one."""
        if job_id := self._folder.jobs(part.month).get(digest):
            try:
                return self._store.find(job_id)
            except Refusal:
                self._status("the earlier job is gone")
        self._status("submitting")
        job = self._store.submit(DATASET, request)
        self._folder.set_job(part.month, digest, job.request_id)
        return job

    def _save(self, job: Any, part: Part, digest: str) -> list[Piece]:
        target = self._folder.scratch(part.month) / f"{digest}.nc"
        backoff = Backoff()
        for transfer in range(_TRANSFERS_A_JOB):
            if transfer:
                backoff.pause()
            results = self._store.wait(job)
            try:
                self._store.save(results, target)
                self._status("verifying")
                pieces = verify(target, part, self._order)
            except (BrokenTransfer, Unsound) as error:
                cause = str(error)
            else:
                self._finished.add(digest)
                return pieces
        raise MonthFailed(cause)

    def _request(self, part: Part) -> dict[str, Any]:
        return {
            "product_type": ["reanalysis"],
            "variable": [self._order.product.variables[name].origin for name in part.variables],
            "year": [str(part.month.year)],
            "month": [f"{part.month.month:02}"],
            "day": [f"{day:02}" for day in part.days],
            "time": [f"{hour:02}:00" for hour in range(24)],
            "area": [float(edge) + 0 for edge in self._order.area],
            "data_format": "netcdf",
            "download_format": "unarchived",
        }

    def _as_error(self, refusal: Refusal) -> ClimriskError:
        if refusal.says("licen[cs]e"):
            cure = f"Log in to the CDS, accept the licence of {DATASET}, and fetch again."
        elif refusal.says(_TOO_COSTLY):
            cure = "That was for one day of one variable. Choose a smaller area."
        elif refusal.says(_QUEUE_FULL):
            cure = "Delete old jobs under 'Your requests' at the CDS, or try again later."
        elif refusal.status == 400 or refusal.says("expired|job"):
            return MonthFailed(f"the CDS says: {refusal}")
        else:
            cure = f"Check the key, and that {self._store.url} is the CDS's API."
        return ClimriskError(f"The CDS refused the request ({refusal.status}): {refusal}\n{cure}")


def _is_final(refusal: Refusal) -> bool:
    """Would a new job meet the same answer?"""
    return refusal.status == 403 or refusal.says(f"{_TOO_COSTLY}|available yet|licen[cs]e")
