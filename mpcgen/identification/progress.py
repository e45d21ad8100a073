"""Shows that slow work is going on."""

import sys
from collections.abc import Iterable
from typing import TypeVar

from tqdm import tqdm

Item = TypeVar("Item")

# From this many rows on, the work takes long enough for a user to wonder.
LONG_RECORD = 20_000


def progress(items: Iterable[Item], label: str, rows: int) -> Iterable[Item]:
    """A bar on standard error: always for a long record, and else on a terminal once the work drags."""
    long = rows >= LONG_RECORD
    return tqdm(
        items,
        desc=label,
        file=sys.stderr,
        leave=False,
        delay=0 if long else 2,
        mininterval=0.5,
        disable=False if long else None,
    )
