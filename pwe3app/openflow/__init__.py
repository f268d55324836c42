"""OpenFlow 1.3 as bytes, and the connection to one switch.

Start at ``switch``, which carries out the core's commands. ``messages`` and ``codec`` encode them.
``reader`` reads a table, and ``listing`` tells whether it is as it was left. ``listener`` and
``admission`` decide which connections are switches.
"""
