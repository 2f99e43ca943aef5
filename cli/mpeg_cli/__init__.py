"""The `mpeg` command. Each command parses options, calls the library and prints."""

from __future__ import annotations

import gc
import sys

from markovpi_eg import LimitError
from markovpi_eg.runtime.guard import guarded

_OUR_FAULT = 70  # Python's own status would be 1, which means "no"


def main() -> None:
    # A build makes millions of objects and next to no cycles.
    gc.set_threshold(200_000, 50, 100)
    try:
        with guarded():
            from mpeg_cli.app import app
            from mpeg_cli.headroom import watch_headroom

        watch_headroom()
        app(prog_name="mpeg")
    except LimitError as error:
        print("error:", error, file=sys.stderr)
        sys.exit(error.exit_status)
    except Exception:
        sys.excepthook(*sys.exc_info())
        print("error: this is a fault in mpeg or in its installation. Please report it.", file=sys.stderr)
        sys.exit(_OUR_FAULT)
    finally:
        gc.freeze()


__all__ = ["main"]
