"""What nbval and the book's build would let through."""

import re

import nbformat
import pytest

import gcmlib as gcm
from tools import student
from tools.notebooks import ROOT, chapters, notebooks, read
from tools.refresh import run

each_notebook = pytest.mark.parametrize("path", notebooks(), ids=lambda path: path.stem)
each_chapter = pytest.mark.parametrize("path", chapters(), ids=lambda path: path.stem)


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def tagged(notebook, tag):
    return next(cell for cell in notebook.cells if tag in cell.metadata.get("tags", []))


def test_every_notebook_is_in_the_book():
    assert set(notebooks()) == set((ROOT / "chapters").glob("*.ipynb"))


@each_notebook
def test_every_cell_was_run_in_order_and_is_checked(path):
    cells = code_cells(read(path))
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    for cell in cells:
        assert "nbval" not in (cell.source + str(cell.metadata)).lower()
        for output in cell.outputs:
            assert output.output_type != "error" and output.get("name") != "stderr"
            shown = output.get("data", {})
            assert "<td>...</td>" not in shown.get("text/html", ""), "pandas hid rows or columns"


@each_notebook
def test_figures_have_alt_text_and_captions(path):
    cells = read(path).cells
    for cell, following in zip(cells, cells[1:], strict=False):
        if any("image/png" in output.get("data", {}) for output in cell.get("outputs", [])):
            assert cell.metadata["mystnb"]["image"]["alt"]
            assert following.cell_type == "markdown" and following.source.startswith("**")


def test_references_across_chapters_spell_out_the_right_number():
    texts = ["\n".join(cell.source for cell in read(path).cells) for path in chapters()]
    numbers = {
        label: f"{chapter}.{count}"
        for chapter, text in enumerate(texts, start=1)
        for count, label in enumerate(re.findall(r"{prf:proposition}.*\n:label: (\S+)", text), 1)
    }
    cited = re.findall(r"`Proposition (\S+) <(\S+)>`", "\n".join(texts))
    assert cited and all(numbers[label] == number for number, label in cited)


def solutions(notebook):
    """The cells of each solution, found without the script that removes them."""
    starts, ends = (
        [i for i, cell in enumerate(notebook.cells) if f"{{solution-{mark}}}" in cell.source]
        for mark in ("start", "end")
    )
    return [notebook.cells[start + 1 : end] for start, end in zip(starts, ends, strict=True)]


@each_chapter
def test_a_chapter_opens_with_what_it_needs_and_has_a_summary(path):
    cells = read(path).cells
    assert "{admonition} What you need" in cells[0].source
    assert any(re.search("^## Summary$", cell.source, re.MULTILINE) for cell in cells)


@each_chapter
def test_exercises_are_graded_and_have_solutions_that_run(path):
    notebook = read(path)
    exercises = [cell.source for cell in notebook.cells if "{exercise}" in cell.source]
    assert len(exercises) == len(solutions(notebook)) >= 4
    assert all(re.search(r"★+ \*(Proof|Computation|Judgement)", text) for text in exercises)
    assert all(any(cell.cell_type == "code" for cell in cells) for cells in solutions(notebook))


@each_chapter
def test_student_copies_leak_nothing_and_run_anywhere(path, tmp_path):
    student.write(tmp_path)
    copy, answers = read(tmp_path / path.name), solutions(read(path))
    text = "\n".join(cell.source for cell in copy.cells)
    assert not any(cell.source in text for cells in answers for cell in cells)
    assert "{solution" not in text
    assert text.count("{exercise}") == text.count("# Your answer") == len(answers)
    assert all(cell.execution_count for cell in code_cells(run(copy, tmp_path)))


def test_an_unclosed_solution_is_refused():
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_markdown_cell(student.START)])
    with pytest.raises(ValueError, match="no end"):
        student.without_solutions(notebook)


def test_a_readers_exercise_file_is_compared_cell_by_cell(tmp_path):
    theirs = gcm.load("exercise")
    theirs.insert(1, "smoker", 1)
    theirs.loc[7, "age"] = 99
    (tmp_path / "EXERCISE.DAT").write_text(theirs.rename_axis(None).to_string(header=False))
    notebook = read(ROOT / "chapters" / "conditional-bias.ipynb")
    setting, analysis = tagged(notebook, "parameters"), tagged(notebook, "real-data")
    setting.source = 'EXERCISE_DAT = "EXERCISE.DAT"'
    notebook.cells = [code_cells(notebook)[0], setting, analysis]

    count, differing = run(notebook, tmp_path).cells[-1].outputs
    assert count.text == "1 of 160 cells differ.\n"
    assert re.search(r"7 +age +99 ", differing.data["text/plain"])
