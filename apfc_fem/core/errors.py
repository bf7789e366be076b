"""What the package raises and warns with."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Input that can't be run. ``key`` names the setting at fault, if a single one is."""

    def __init__(self, problem: str, key: str = "") -> None:
        super().__init__(problem, key)
        self.problem, self.key = problem, key

    def __str__(self) -> str:
        return f"{self.key}: {self.problem}" if self.key else self.problem


class RunError(RuntimeError):
    """A run that can't go on. The simulation keeps its last good state."""


class Outgrown(RunError):
    """The next mesh would pass a limit. All ranks raise it, and the state is untouched."""


class Stopped(KeyboardInterrupt):
    """A signal or the wall-time limit ended a run between two steps, so it can be resumed.

    Like Ctrl-C, it is meant to end a script, and passes an ``except Exception``.
    """


class ResultWarning(UserWarning):
    """The run goes on, but its result may not be the one that was meant."""


def choices(given: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest known name, or else all of them."""
    names = {name.lower(): name for name in known}
    nearest = get_close_matches(given.lower(), names, n=1)
    return f'did you mean "{names[nearest[0]]}"?' if nearest else f"choose from {', '.join(names.values())}"
