"""Where the book's notebooks are."""

from pathlib import Path

import nbformat
import yaml

ROOT = Path(__file__).resolve().parent.parent


def pages() -> list[str]:
    """Return the book's pages in reading order, without their suffixes."""
    toc = yaml.safe_load((ROOT / "_toc.yml").read_text(encoding="utf-8"))
    return [toc["root"], *(page["file"] for part in toc["parts"] for page in part["chapters"])]


def notebooks() -> list[Path]:
    """Return the paths of the chapters that are notebooks, in reading order."""
    paths = [ROOT / f"{page}.ipynb" for page in pages()]
    return [path for path in paths if path.exists()]


def read(path: Path) -> nbformat.NotebookNode:
    """Read a notebook."""
    return nbformat.read(path, as_version=4)
