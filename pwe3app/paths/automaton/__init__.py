"""A network and a query, put in the terms that the searches work in.

Start at ``pushdown``, the automaton of a network. ``problem`` adds one query's constraints to it.
"""
