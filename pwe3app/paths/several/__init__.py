"""More than one path: the k best in ``ranking``, and two disjoint ones in ``pairs``.

Both ask the search for single runs again and again, under further constraints.
"""
