"""Files that are built on the network file's reader.

Start at ``writer``, which writes a network file. ``service_file`` reads services alone, and
``lab_copy`` follows the file of a lab that filled in its numbers.
"""
