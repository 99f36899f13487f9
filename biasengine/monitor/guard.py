"""Keeps work that fails, hangs or is slow away from the dynamics."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable
from typing import Any

import numpy as np

PATIENCE = 120.0  # seconds: the longest wait for one call, and a first allowance, which covers compilation


class Guard:
    """After one failure or overrun it runs nothing more, and `fault` says why."""

    def __init__(self, share: float, on_fault: Callable[[str], None]) -> None:
        """`share` is the part of the run's time that the work may take."""
        self.share, self.on_fault = share, on_fault
        self.fault, self._began, self._spent = "", time.monotonic(), 0.0

    def __call__(self, work: Callable[..., Any], *arguments: Any) -> Any:
        """The result, or None. The work has a thread of its own only so that it can be abandoned."""
        if self.fault:
            return None
        outcome: dict[str, Any] = {}
        thread = threading.Thread(target=_attempt, args=(work, arguments, outcome), daemon=True)
        began = time.monotonic()
        thread.start()
        thread.join(PATIENCE + min(self.share * (began - self._began) - self._spent, 0.0))
        self._spent += time.monotonic() - began
        if "result" in outcome:
            return outcome["result"]
        self.fault = outcome.get("error", "it took too much time")
        self.on_fault(self.fault)
        return None


def _attempt(work: Callable[..., Any], arguments: tuple[Any, ...], outcome: dict[str, Any]) -> None:
    try:
        with np.errstate(all="ignore"):
            outcome["result"] = work(*arguments)
    except Exception as error:
        outcome["error"] = f"{type(error).__name__}: {error}"
