"""From a path to the rules that carry it, as plain values.

Read in this order: ``wire`` gives the headers on each link, ``templates`` the rules with blanks,
and ``compiler`` fills those in with the numbers of a ``lane``. Rules are made of ``recipes``, and
``abilities`` finds out which of those a switch carries out. ``detours`` and ``forks`` add the ways
round a cut, and ``probing`` has the frames that test links and paths.
"""
