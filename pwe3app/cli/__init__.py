"""The pwe3 command."""
