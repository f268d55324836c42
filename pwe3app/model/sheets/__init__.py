"""Services as a spreadsheet's CSV file. docs/spreadsheets.md describes the format.

Start at ``columns``, which derives the columns from the fields of a service. ``writer`` writes a
sheet. ``reader`` turns one into the tree that a network file would give, so that one set of checks
serves both. ``rows`` finds the table in a file's bytes, ``titles`` tells what its columns stand
for, and ``cells`` spells single values.
"""
