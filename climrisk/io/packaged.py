"""Find the folders that are shipped with the package."""

from importlib import resources
from pathlib import Path


def packaged_folder(name: str) -> Path:
    """`recipes` or `catalogs`: inside an installed package, or beside it in a checkout."""
    package = Path(str(resources.files("climrisk")))
    return package / name if (package / name).is_dir() else package.parent / name
