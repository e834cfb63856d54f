"""The tables in which a field's value is looked up: CSV files and MaxMind databases.

In comes a file. Out goes a table that answers for one key at a time. Start at `lookups.py`.
"""
