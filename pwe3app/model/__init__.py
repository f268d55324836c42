"""Networks, functions and services as frozen values, and the files that describe them.

Start at ``network``. ``reader`` and ``writer`` turn files into networks and back.
"""
