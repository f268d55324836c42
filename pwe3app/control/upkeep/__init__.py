"""What happens to services unasked: failover, repair, and moving to a better path.

Start at ``upkeep``. Each of the other files decides one thing for it.
"""
