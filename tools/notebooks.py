"""Where the book's notebooks are."""

from pathlib import Path
from typing import Any

import nbformat
import yaml

ROOT = Path(__file__).resolve().parent.parent


def _contents() -> dict[str, Any]:
    return yaml.safe_load((ROOT / "_toc.yml").read_text(encoding="utf-8"))


def pages() -> list[str]:
    """Return the book's pages in reading order, without their suffixes."""
    toc = _contents()
    return [toc["root"], *(page["file"] for part in toc["parts"] for page in part["chapters"])]


def notebooks() -> list[Path]:
    """Return the paths of the pages that are notebooks, in reading order."""
    paths = [ROOT / f"{page}.ipynb" for page in pages()]
    return [path for path in paths if path.exists()]


def chapters() -> list[Path]:
    """Return the paths of the numbered chapters, in order."""
    parts = [part for part in _contents()["parts"] if part.get("numbered")]
    return [ROOT / f"{page['file']}.ipynb" for part in parts for page in part["chapters"]]


def read(path: Path) -> nbformat.NotebookNode:
    """Read a notebook."""
    return nbformat.read(path, as_version=4)
