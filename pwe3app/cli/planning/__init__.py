"""The commands for planning, with other domains and for failures. They need no controller.

Start at ``publish`` for summaries, and at ``whatif`` for failures.
"""
