"""Where a service can go, and what is left for it to take.

Start at ``planner``, which finds routes. ``ledger`` counts tags, labels and meters, and
``capacity`` bandwidth.
"""
