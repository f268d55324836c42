"""What a switch really does with our rule forms, and what that means for a lane.

Start at ``ability``, which names the forms. ``trials`` has the frames that try them on a switch,
``fitting`` suits a lane to the answers, and ``warnings`` words what it then still cannot carry.
"""
