"""What failures would do to the services of a network file.

Start at ``trial``, which lets a copy of the real core meet one failure. ``causes`` tells why a
service is then lost, and ``remedies`` which function would save it.
"""
