"""Whatever gives a service other circuits: a request, a new network file, or a fault.

Start at ``requests`` for what operators ask, and at ``upkeep`` for what happens unasked. Both get
their circuits from ``builder``.
"""
