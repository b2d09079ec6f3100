"""Destroys clients where that can hold up nobody."""

import threading
import time
import weakref
from collections.abc import Callable

_LINGER_SECONDS = 15.0
"""So that calls which are under way end first, and ours is the last reference."""


def destroy_in_background(client: object, owner: object) -> Callable[[], object]:
    """Once its owner is gone, or the returned function is called.

    Destroying a client whose broker has died may block for good. Left to itself, that would happen in whichever
    thread runs the garbage collector, or as the process exits.
    """
    released = threading.Event()

    def hold(client: object) -> None:
        released.wait()
        time.sleep(_LINGER_SECONDS)

    threading.Thread(target=hold, args=(client,), name="disposal", daemon=True).start()
    return weakref.finalize(owner, released.set)
