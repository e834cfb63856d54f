"""Decoded values to typed columns.

In come a batch's raw values, a list for each path. Out come canonical text with its hashes,
numbers, addresses and times, and for each rule the records that it keeps and their keys.
Start with `column.py`; then `table.py`, which makes each field once, and `inputs.py`, which applies
a rule.
"""
