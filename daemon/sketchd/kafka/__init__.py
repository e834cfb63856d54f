"""All that talks to Kafka.

In come the brokers' answers. Out go batches of messages, the offsets that follow them, and the time
up to which each partition has been read. Start at `Reader.poll` in `reader.py`: `survey.py` tells
it what exists, and a `Cursor` follows each partition. `time/` says how far in time each has been
read, and `cluster/` holds what only workers and views use.
"""
