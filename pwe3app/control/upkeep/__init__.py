"""What happens to services unasked: failover, repair, and moving to a better path.

Start at ``decision``, the table of what to do next. It reads a service's ``chart`` and a ``sight``
of the network. ``upkeep`` has the queue and takes the steps. The longest is an ``attempt``.
"""
