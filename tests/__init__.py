"""This file lets `python -m tests.soak` find us before the `tests` that tinyrpc installs."""
