"""From a path to flow rules, as plain values."""
