"""Rerun notebooks and store their outputs: all of them, or those named."""

import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient

from tools.notebooks import notebooks, read


def run(notebook: nbformat.NotebookNode, folder: Path) -> nbformat.NotebookNode:
    """Execute a notebook in a folder, leaving no timings in it."""
    client = NotebookClient(notebook, timeout=300, record_timing=False, coalesce_streams=True)
    return client.execute(cwd=str(folder))


if __name__ == "__main__":
    for path in [Path(name) for name in sys.argv[1:]] or notebooks():
        print(f"Running {path.name}")
        nbformat.write(run(read(path), path.parent), path)
