"""From columns of text to numbers and missing values."""

import numpy as np
import pandas as pd

from gcmlib.errors import DataError

MISSING = ["", ".", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null", "<NA>"]


def _number(mark: str) -> str:
    return rf"[-+]?(?:[0-9]+(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][-+]?[0-9]+)?"


class Column:
    """A column's distinct values, so that each is examined once."""

    def __init__(self, text: pd.Series) -> None:
        self.name, self._lines = text.name, text.index
        self._codes, distinct = pd.factorize(text)
        values = (
            pd.Series(distinct).str.normalize("NFC").str.replace(r"^−(?=[\d.,])", "-", regex=True)
        )
        self._values = values.mask(values.isin(MISSING))
        self._numeric = self._values.str.fullmatch(_number(".,"), na=False)

    def with_mark(self, mark: str) -> pd.Series:
        """Return the numbers written with this mark, if the column is mostly numbers."""
        mostly = self._numeric.sum() >= self._values.notna().sum() / 2
        return self._values[self._numeric & self._values.str.contains(mark, regex=False) & mostly]

    def place(self, values: pd.Series) -> str:
        """Say where the first of these values stands."""
        line = self._lines[np.argmax(self._codes == values.index[0])]
        return f"{values.iloc[0]!r} (line {line}, column {self.name!r})"

    def converted(self, decimal: str) -> pd.Series:
        """Return numbers if every value is one, and otherwise text."""
        values = self._values
        if decimal == ",":
            if len(points := self.with_mark(".")):
                raise DataError(
                    f"The decimal mark is a comma, but there is a point in {self.place(points)}. "
                    "Save the numbers with one decimal mark and no thousands separator."
                )
            if len(self.with_mark(",")):
                values = values.mask(self._numeric, values.str.replace(",", ".", regex=False))
        present = values.dropna()
        # Codes such as 007, and whole numbers too long for a float, would lose digits.
        is_code = present.str.fullmatch(r"0\d+|\d{16,}").any() and present.str.isdigit().all()
        if not is_code and present.str.fullmatch(_number(".")).all():
            whole = len(present) == len(values) and present.str.fullmatch(r"[-+]?\d{1,15}").all()
            values = values.astype("int64" if whole else float)
        return values.take(self._codes).reset_index(drop=True)


def decimal_mark(columns: list[Column], separator: str | None) -> str:
    """Decide between a decimal point and a decimal comma, or say why that cannot be done."""
    examples: dict[str, str] = {}
    certain = set()
    for mark in ".,":
        for column in columns:
            values = column.with_mark(mark)
            if len(values):
                examples.setdefault(mark, column.place(values))
                if not values.str.fullmatch(r"[-+]?[1-9]\d{0,2}[.,]\d{3}").all():
                    certain.add(mark)
    if len(examples) == 2:
        raise DataError(
            f"Numbers have both points, as in {examples['.']}, and commas, as in {examples[',']}. "
            "Save them with one decimal mark and no thousands separator."
        )
    usual = "," if separator == ";" else "."
    mark = next(iter(examples), ".")
    if examples and mark not in certain and mark != usual:
        raise DataError(
            f"The mark in {examples[mark]} could be a decimal mark or a thousands separator. "
            f"Pass decimal={mark!r}, or save the numbers without thousands separators."
        )
    return mark
