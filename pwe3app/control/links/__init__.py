"""Asks each link between two switches, by probes, whether it works, where it leads and what fits.

Start at ``prober``. What it finds goes into the topology, where everything else reads it.
"""
