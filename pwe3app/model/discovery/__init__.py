"""What discovery found, and how that makes a network file or differs from one.

Start at ``survey``. The controller fills one in, in ``control.discovery``.
"""
