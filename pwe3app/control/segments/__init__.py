"""This domain's side of services across domains, be they a peer's or our own.

Start at ``provider``, which carries out orders. ``admission`` says what may be had, ``bulletin``
and ``advertiser`` what a requester is told, and a ``rendezvous`` probes a border.
"""
