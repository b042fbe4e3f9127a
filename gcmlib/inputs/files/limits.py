"""Reading a file's bytes, within the limits on its size."""

from pathlib import Path

from gcmlib.errors import DataError

MAX_BYTES = 250_000_000
MAX_CELLS = 50_000_000


def contents(path: Path) -> bytes:
    """Read a file that is within the size limit."""
    try:
        path = path.expanduser()
        size = path.stat().st_size
        with path.open("rb") as file:
            # A pipe or a device reports no size, so the read has its own bound.
            raw = file.read((size or MAX_BYTES) + 1) if size <= MAX_BYTES else b""
    except (OSError, ValueError, RuntimeError) as error:
        raise DataError(f"Cannot open the file: {getattr(error, 'strerror', error)}.") from error
    check_size(max(size, len(raw)))
    return raw


def check_size(size: int) -> None:
    """Refuse a file past the size limit."""
    if size > MAX_BYTES:
        raise DataError(
            f"The file holds {size / 1e6:,.0f} MB, over the limit of {MAX_BYTES / 1e6:,.0f} MB. "
            "Read it with pandas, and pass the table to the model."
        )
