"""The commands that talk to a running controller.

Start at ``client``, through which they all ask.
"""
