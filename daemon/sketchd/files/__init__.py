"""Files cut into messages, for the commands that read a file in place of a topic.

In comes a path. Out go batches, as Kafka would give them. Start at `messages.py`.
"""
