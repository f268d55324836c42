"""Gets circuits ready for a service, and moves its frames to them, whoever asked for that.

Start at ``builder``, which takes each ``build`` through its steps. ``route_finder`` has all the
policy about where a service may go.
"""
