"""A network file as a Mininet network."""
