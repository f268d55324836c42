"""Gets circuits ready for a service, whoever asked for them.

Start at ``builder``. ``route_finder`` has all the policy about where a service may go.
"""
