"""Pseudowires across networks whose switches speak different protocols."""
