"""What tells operators of trouble without being asked about one service.

Start at ``webhook``, which sends the journal as the notices of ``notice``. ``samples`` has the
metrics of each service, link and switch.
"""
