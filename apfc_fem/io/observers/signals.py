"""The signals with which a scheduler or a user asks a run to stop."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

NAMES: dict[int, str] = {signal.SIGINT: "Ctrl-C", signal.SIGTERM: "SIGTERM", signal.SIGUSR1: "SIGUSR1"}
UNCLAIMED = (signal.SIG_DFL, signal.SIG_IGN, signal.default_int_handler)


@contextmanager
def noting_signals(received: list[int]) -> Iterator[None]:
    """Within the block they only join ``received``, except a second Ctrl-C. A script's own handlers stay."""

    def note(number: int, _: FrameType | None) -> None:
        if number == signal.SIGINT and number in received:
            raise KeyboardInterrupt
        received.append(number)

    ours = NAMES if threading.current_thread() is threading.main_thread() else ()
    before = {number: signal.signal(number, note) for number in ours if signal.getsignal(number) in UNCLAIMED}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
