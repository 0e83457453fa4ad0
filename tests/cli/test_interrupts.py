import signal
import sys
import time
from importlib import import_module

import pytest

from scanfem.cli.interrupts import interrupting_safely


@pytest.fixture(autouse=True)
def usual_handler():
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler


def wait():
    for _ in range(1000):
        time.sleep(0.01)


def test_an_import_ends_before_the_interrupt_arrives(tmp_path, monkeypatch):
    (tmp_path / "slow.py").write_text("import signal\nsignal.raise_signal(2)\nis_whole = True\n")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(KeyboardInterrupt), interrupting_safely():
        import_module("slow")
        wait()
    assert sys.modules.pop("slow").is_whole


def test_an_interrupt_in_a_destructor_is_not_lost():
    class Kernel:
        def __del__(self):
            signal.raise_signal(signal.SIGINT)

    with pytest.raises(KeyboardInterrupt), interrupting_safely():
        Kernel()
        wait()
