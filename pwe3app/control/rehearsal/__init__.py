"""What a request does to the services, and what it would do.

Start at ``twin``, a copy of the core on which a dry run is made. ``effects`` tells what a request
has done, to the real core or the copy alike.
"""
