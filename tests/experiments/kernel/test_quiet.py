import threading

import pytest

from experiments.kernel import quiet


@pytest.fixture(autouse=True)
def own_lock(tmp_path, monkeypatch):
    (tmp_path / "lock").touch()
    monkeypatch.setattr(quiet, "LOCK", tmp_path / "lock")


def waiting(most_s):
    thread = threading.Thread(target=quiet.wait_for_builders, args=(most_s,))
    thread.start()
    return thread


def test_a_batch_waits_for_the_last_builder():
    with quiet.building():
        with quiet.building():
            batch = waiting(100)
        batch.join(0.1)
        assert batch.is_alive()
    batch.join(50)
    assert not batch.is_alive()


def test_a_builder_who_never_ends_holds_nobody_up_for_good():
    with quiet.building():
        batch = waiting(0.05)
        batch.join(50)
        assert not batch.is_alive()
