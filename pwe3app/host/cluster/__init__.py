"""Which controller leads: this one always, if it is ``alone``, or else as etcd decides.

Start at ``elected``, the life of a controller among several. ``seat`` is what the rest of the
process knows of either.
"""
