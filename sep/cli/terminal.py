"""Results to standard output, and all else to standard error."""

import os
import sys
from typing import TextIO

from sep.display.text import printable

INTERRUPTED = 130
"""The exit status after Ctrl-C."""


def show(result: object) -> None:
    """Print a result. If the reader has gone, as `head` does, the work still goes on."""
    _write(sys.stdout, str(result), BrokenPipeError)


def tell(message: object) -> None:
    """Print progress, a note, a warning or an error."""
    _write(sys.stderr, str(message), OSError)


def _write(stream: TextIO | None, text: str, harmless: type[OSError]) -> None:
    if stream is None:
        return
    encoding = stream.encoding or "utf-8"
    try:
        print(printable(text).encode(encoding, "replace").decode(encoding), file=stream, flush=True)
    except OSError as error:
        # Python would otherwise fail again as it flushes on leaving.
        with open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
        if not isinstance(error, harmless):
            raise OSError(error.errno, error.strerror, "standard output") from None
