"""The process that the core runs in, under Ryu and eventlet.

Start at ``runtime``: the loop that feeds the core events and carries out its commands.
``switchboard`` has its switches, and ``cluster`` says whether it leads.
"""
