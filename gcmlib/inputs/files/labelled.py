"""Stata's and SPSS's files, with their value labels."""

import io
import re
import warnings
from collections.abc import Mapping
from typing import Any

import pandas as pd

from gcmlib.errors import CategoryWarning, DataError, GcmError, named, warn
from gcmlib.inputs.columns import CODES

_STATA = re.compile(rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01")
_SPSS = re.compile(rb"\$FL[23]")


def program(raw: bytes) -> str | None:
    """Recognise a file by its first bytes."""
    return "Stata" if _STATA.match(raw) else "SPSS" if _SPSS.match(raw) else None


def read(raw: bytes) -> pd.DataFrame:
    """Read a file that `program` recognises."""
    try:
        codes, labels = _stata(raw) if program(raw) == "Stata" else _spss(raw)
    except GcmError:
        raise
    except Exception as error:  # a damaged file can make these readers raise anything
        raise DataError(
            f"This {program(raw)} file cannot be read ({error}). Save it again, or export a CSV."
        ) from error
    if codes.empty:
        raise DataError("The file is empty.")
    table = pd.DataFrame({name: _column(codes[name], labels.get(name, {})) for name in codes})
    # Visits labelled "Month 1" and "Month 6" keep their spacing in the codes.
    table.attrs[CODES] = {
        name: dict(
            zip(column.cat.categories, sorted(codes[name].dropna().unique().tolist()), strict=True)
        )
        for name, column in table.select_dtypes("category").items()
        if codes[name].dtype.kind != "O"
    }
    return table


def _stata(raw: bytes) -> tuple[pd.DataFrame, Mapping[str, Any]]:
    def load(**options: Any) -> pd.DataFrame:
        return pd.read_stata(io.BytesIO(raw), preserve_dtypes=False, **options)

    # pandas does not say which labels go with which column, except by applying them.
    codes, labels = load(convert_categoricals=False), {}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            worded = load()
    except ValueError as error:
        reason = " ".join(str(error).split())
        warn(f"The value labels cannot be used, so the codes are kept. {reason}", CategoryWarning)
        return codes, {}
    for name, column in worded.select_dtypes("category").items():
        pairs = zip(codes[name], column, strict=True)
        labels[name] = {code: label for code, label in pairs if isinstance(label, str)}
    return codes, labels


def _spss(raw: bytes) -> tuple[pd.DataFrame, Mapping[str, Any]]:
    try:
        import pyreadstat
    except ImportError as error:
        raise DataError(
            "To read an SPSS file, install pyreadstat: pip install pyreadstat"
        ) from error
    codes, about = pyreadstat.read_sav(io.BytesIO(raw), dates_as_pandas_datetime=True)
    return codes, about.variable_value_labels


def _column(codes: pd.Series, labels: Mapping[Any, str]) -> pd.Series:
    """Replace codes by their labels, in the codes' order, if each has a label of its own."""
    if codes.dtype.kind == "O":
        codes = codes.mask(codes == "")
    elif codes.dtype.kind == "f" and ((codes % 1 == 0) & (codes.abs() < 1e15)).all():
        codes = codes.astype("int64")
    used = sorted(codes.dropna().unique().tolist()) if labels else []
    words = {code: labels[code] for code in used if code in labels}
    if words and len(set(words.values())) == len(used):
        return codes.map(words).astype(pd.CategoricalDtype(list(words.values()), ordered=True))
    if words:
        warn(
            f"Column {codes.name!r} keeps its codes, since only some have a label of their own: "
            f"{named(words.items())}. Mark as missing any code that is not a measurement.",
            CategoryWarning,
        )
    return codes
