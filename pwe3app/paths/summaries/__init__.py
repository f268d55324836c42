"""Domains that hide their topology behind a summary.

Start at ``publishing``, the owner's side. ``automaton.offers`` makes the offers part of another's
automaton, and ``doubts`` says what an answer found that way is worth. docs/summaries.md tells more.
"""
