import pytest

from pwe3app.control.stepping.scheduler import Scheduler
from tests.control.networks import three_ways
from tests.control.world import World


@pytest.fixture(autouse=True)
def close_abandoned_tasks(monkeypatch):
    """A controller's tasks never end, and Python complains of those that it has to collect."""
    tasks, spawn = [], Scheduler.spawn

    def spawn_and_keep(self, task, *priority):
        tasks.append(task)
        return spawn(self, task, *priority)

    monkeypatch.setattr(Scheduler, "spawn", spawn_and_keep)
    yield
    for task in tasks:
        task.close()


@pytest.fixture
def world():
    return World(three_ways())
