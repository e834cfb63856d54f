"""Decoded values to typed columns: text, numbers, addresses and times."""
