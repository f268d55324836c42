"""The state of several controllers, and the election among them, in etcd.

Start at ``store``, which keeps the state as a ``log`` of changes, and at ``election``, whose
``Term`` fences every write. docs/standby.md lists the keys.
"""
