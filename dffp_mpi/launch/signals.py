"""Turn Ctrl-C, SIGTERM and a scheduler's warning into an orderly stop."""

import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager


def stop_signals() -> list[signal.Signals]:
    """With the hang-up of a closed terminal, unless `nohup` has that ignored."""
    hang_up = [] if signal.getsignal(signal.SIGHUP) == signal.SIG_IGN else [signal.SIGHUP]
    return [signal.SIGINT, signal.SIGTERM, signal.SIGUSR1, signal.SIGUSR2, *hang_up]


@contextmanager
def handling_signals(handle: Callable[[int], None]) -> Iterator[None]:
    """Only the main thread can. In any other, this does nothing."""
    numbers = stop_signals() if threading.current_thread() is threading.main_thread() else []
    before = {number: signal.signal(number, lambda number, frame: handle(number)) for number in numbers}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)


def stopping_on_signals(stop: Callable[[], None]) -> AbstractContextManager[None]:
    """Call `stop` on a signal. A second Ctrl-C ends the process at once, or raises in a user's own program."""
    in_users_program, interrupts = signal.getsignal(signal.SIGINT) is signal.default_int_handler, 0

    def handle(number: int) -> None:
        nonlocal interrupts
        interrupts += number == signal.SIGINT
        if interrupts > 1 and in_users_program:
            raise KeyboardInterrupt
        if interrupts > 1:
            os._exit(130)
        stop()

    return handling_signals(handle)
