from tests.api.conftest import _open_server, api, guarded  # noqa: F401
