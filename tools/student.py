"""Write copies of the notebooks without their solutions."""

import copy
import shutil
from pathlib import Path

import nbformat

from tools.notebooks import ROOT, notebooks, read

START, END = ":::{solution-start}", ":::{solution-end}"


def without_solutions(notebook: nbformat.NotebookNode) -> nbformat.NotebookNode:
    """Replace each solution with an empty cell to work in."""
    student, inside = copy.deepcopy(notebook), False
    cells, student.cells = student.cells, []
    for cell in cells:
        starts, ends = cell.source.startswith(START), cell.source.startswith(END)
        if (starts and inside) or (ends and not inside):
            raise ValueError(f"The solution markers are out of step at cell {cell.id}.")
        if starts:
            student.cells.append(nbformat.v4.new_code_cell("# Your answer", id=cell.id))
        elif not inside:
            student.cells.append(cell)
        inside = starts or (inside and not ends)
    if inside:
        raise ValueError("The last solution has no end.")
    return student


def write(folder: Path) -> None:
    """Write every chapter's student copy, with the plain pages that the chapters link to."""
    folder.mkdir(parents=True, exist_ok=True)
    for path in notebooks():
        nbformat.write(without_solutions(read(path)), folder / path.name)
    for page in (ROOT / "chapters").glob("*.md"):
        shutil.copy(page, folder)


if __name__ == "__main__":
    write(ROOT / "_build" / "student")
    print("The student copies are in _build/student.")
