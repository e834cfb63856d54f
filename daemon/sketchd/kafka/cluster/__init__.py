"""What only workers and views use.

Workers read through `group.py` and write through `publisher.py`.
"""
