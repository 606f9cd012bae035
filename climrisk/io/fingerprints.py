"""Fingerprints that tell whether an input is the one that a result was made from."""

import hashlib

from climrisk.io.paths import filesystem, is_url, open_binary

_LARGEST_HASHED = 2**23


def fingerprint(path: str) -> str:
    """A digest of a small local file's content; of the sizes and times of anything else."""
    system, inner = filesystem(path)
    if not is_url(path) and system.isfile(inner) and system.size(inner) <= _LARGEST_HASHED:
        with open_binary(path) as file:
            return "sha256:" + hashlib.sha256(file.read()).hexdigest()
    listing = [
        (name.removeprefix(inner), info.get("size"), str(info.get("mtime") or info.get("ETag")))
        for name, info in sorted(system.find(inner, detail=True).items())
    ]
    return "listing:" + hashlib.sha256(repr(listing).encode()).hexdigest()
