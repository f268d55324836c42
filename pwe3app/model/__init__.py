"""Networks, functions and services as frozen values, and the files that describe them.

Start at ``network`` and ``service``. ``reader`` turns a file into those.
"""
