"""What a cluster's workers are told for the length of a run, whenever they join."""

import uuid
from collections.abc import Mapping
from typing import Any

from distributed import Worker, WorkerPlugin

from climrisk.io.paths import STORAGE_OPTIONS


class StorageOptions(WorkerPlugin):
    def __init__(self, options: dict[str, Mapping[str, Any]]) -> None:
        self.name = f"climrisk-storage-{uuid.uuid4().hex}"
        self._options = options

    def setup(self, worker: Worker) -> None:
        STORAGE_OPTIONS.update(self._options)
