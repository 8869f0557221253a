"""What happens while Numba compiles a kernel or loads one. It uses Numba's public events alone."""

import contextlib
import os
import threading
from typing import Any

from numba.core import event

from mcbe._support.clock import pauses, say

# Held whenever Numba holds its own lock. A fork copies locks but not threads, so a child that was
# forked while another thread compiled would wait for that thread for ever. The fork waits instead.
_compiling = threading.RLock()


class _Pausing(event.Listener):
    """Stops the clocks, and holds back any fork."""

    def on_start(self, _: Any) -> None:
        _compiling.acquire()
        pauses.begin()

    def on_end(self, _: Any) -> None:
        pauses.end()
        with contextlib.suppress(RuntimeError):  # The compiler may have started before we listened.
            _compiling.release()


class _Announcing(event.Listener):
    """Says once why nothing seems to happen."""

    said = False

    def on_start(self, compiling: Any) -> None:
        ours = compiling.data["dispatcher"].py_func.__module__.startswith("mcbe.")
        if ours and not self.said:
            self.said = True
            say("mcbe is compiling kernels; later runs reuse them.")

    def on_end(self, _: Any) -> None:
        pass


def listen() -> None:
    event.register("numba:compiler_lock", _Pausing())
    event.register("numba:compile", _Announcing())
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(
            before=_compiling.acquire,
            after_in_parent=_compiling.release,
            after_in_child=_compiling.release,
        )
