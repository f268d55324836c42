"""Values as people type them: names, sets of numbers, and amounts with units.

The three files stand alone, and every way into the product shares them.
"""
