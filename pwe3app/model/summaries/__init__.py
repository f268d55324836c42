"""The summaries that other domains publish, as files and as parts of a network.

Start at ``summary_file`` for the format. ``foreign`` adds them to the network that names them.
"""
