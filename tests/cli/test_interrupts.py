import signal
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from importlib import import_module

import pytest

from scanfem.cli.interrupts import interrupting_safely


@pytest.fixture(autouse=True)
def usual_handler():
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler


def wait():
    """One long call, which the interrupt must cut short."""
    start = time.monotonic()
    try:
        time.sleep(20)
    finally:
        assert time.monotonic() - start < 20


@pytest.mark.parametrize("rest", [wait, lambda: None], ids=["a wait", "the end"])
def test_an_import_ends_before_the_interrupt_arrives(rest, tmp_path, monkeypatch):
    (tmp_path / "slow.py").write_text("import signal\nsignal.raise_signal(2)\nis_whole = True\n")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(KeyboardInterrupt), interrupting_safely():
        import_module("slow")
        rest()
    assert sys.modules.pop("slow").is_whole


def test_a_command_that_an_import_started_is_interrupted_at_once(tmp_path, monkeypatch):
    (tmp_path / "script.py").write_text(
        "import signal\n"
        "from scanfem.cli.interrupts import interrupting_safely\n"
        "with interrupting_safely():\n"
        "    signal.raise_signal(2)\n"
        "    open(__file__ + '.went_on', 'w').close()\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(KeyboardInterrupt):
        import_module("script")
    assert not (tmp_path / "script.py.went_on").exists()


def test_another_thread_leaves_the_handler_alone():
    def handler_in_a_command():
        with interrupting_safely():
            return signal.getsignal(signal.SIGINT)

    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(handler_in_a_command).result() is signal.default_int_handler


def test_an_interrupt_in_a_destructor_is_not_lost():
    class Kernel:
        def __del__(self):
            signal.raise_signal(signal.SIGINT)

    with pytest.raises(KeyboardInterrupt), interrupting_safely():
        Kernel()
        wait()
