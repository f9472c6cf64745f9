import signal
import time

import pytest

from sep.workers import signals


def test_a_stop_that_was_swallowed_comes_again(monkeypatch):
    monkeypatch.setattr(signals, "_REPEAT_SECONDS", 0.05)
    swallowed = []
    with pytest.raises(signals.Interrupted), signals.stop_at_once():
        try:
            signal.raise_signal(signal.SIGTERM)
        except signals.Interrupted as error:
            swallowed.append(error)
        monkeypatch.setattr(signals, "_REPEAT_SECONDS", 60)
        for _ in range(3000):
            time.sleep(0.01)
    assert len(swallowed) == 1
