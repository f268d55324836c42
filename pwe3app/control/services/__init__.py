"""Services and the circuits that carry them, and who may change each part of them.

Start at ``service``, and then read ``stages`` and ``lifecycle``.
"""
