from tests.control.conftest import close_abandoned_tasks, world  # noqa: F401
