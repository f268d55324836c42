"""The steps of reading a file: bytes to text, text to a tree, the tree to checked values."""
