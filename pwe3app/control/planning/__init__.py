"""Where a service can go, and what is left for it to take.

Start at ``planner``, which finds routes, and ``detours`` the ways round their links. ``ledger``
counts tags, labels, meters and groups, and ``capacity`` bandwidth.
"""
