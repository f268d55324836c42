"""A network file as a Mininet network, under the real controller.

Start at ``lab``. ``cabling`` plans what to build, and ``tap`` sends and hears raw frames.
"""
