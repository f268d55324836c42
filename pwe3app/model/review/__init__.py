"""What is valid in a network, but probably not what its author meant.

Start at ``slips``.
"""
