"""Panes to numbers: reading a window, selecting its top keys, and rendering the snapshot."""
