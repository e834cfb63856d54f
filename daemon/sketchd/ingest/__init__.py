"""A stream's messages on their way into its rules' panes.

In come batches of messages, from Kafka or from a file. Out go panes, into each rule's `Timeline`.
Start at `Pipeline.feed` in `pipeline.py`, which decodes a batch, dates its records (`dating.py`),
selects what each rule needs, and folds that into panes (`fold.py`). `advice.py` explains to the
user what went wrong on the way.
"""
