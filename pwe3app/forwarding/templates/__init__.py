"""A lane's rules with blanks for its numbers, worked out once for all lanes of one shape.

Start at ``hops``, which gives each switch's tables. ``ends`` adds what the first and the last do
for the customer. ``shape`` is all that they depend on, and ``blanks`` is what they are written in.
"""
