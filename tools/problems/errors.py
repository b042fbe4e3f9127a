"""The error that the lecturer sees as one message."""

import contextlib
from collections.abc import Iterator


class ProblemsError(Exception):
    """Something that the lecturer can put right. The message says how."""


@contextlib.contextmanager
def as_one_message() -> Iterator[None]:
    """End a command with a message, and no traceback, if the lecturer can put the fault right."""
    try:
        yield
    except (ProblemsError, OSError) as error:
        raise SystemExit(str(error)) from None
