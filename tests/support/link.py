"""A network link to one broker, which a test can cut, slow and watch. It is a proxy on loopback."""

import asyncio
import socket
import struct
import threading
import time
from collections import Counter
from contextlib import suppress

FETCH, LIST_OFFSETS, METADATA = 1, 2, 3


class Request:
    """One of Kafka's requests, with its length in front."""

    def __init__(self, frame):
        self._frame = frame
        self.api, self._version, self.correlation = struct.unpack_from(">hhi", frame, 4)

    def is_lookup_by_time(self):
        """Whether it asks for the offset at a date, and not for an end of the log."""
        if self.api != LIST_OFFSETS:
            return False
        assert self._version >= 6, "only the compact encoding is understood"
        (client_id,) = struct.unpack_from(">h", self._frame, 12)
        topics = 14 + client_id + 6  # past the header's tags, the replica and the isolation level
        _, name = _varint(self._frame, topics)
        length, text = _varint(self._frame, name)
        _, partition = _varint(self._frame, text + length - 1)
        _number, _epoch, timestamp = struct.unpack_from(">iiq", self._frame, partition)
        return timestamp > 1  # 1 is a way to ask for the oldest record


class Link:
    """Clients connect to `address`, and reach the broker that listens on `port`."""

    def __init__(self, port):
        self.requests = Counter()
        """How many were sent, by API key."""
        self.largest_fetch = 0
        """The size of the largest answer to a fetch, in bytes."""
        self.delayed = 0
        """How many answers were slowed."""
        self._port, self._transports = port, set()
        self._is_refusing, self._latency, self._slows = False, 0, None
        self._passable, self._closed = asyncio.Event(), asyncio.Event()
        self._passable.set()
        listener = socket.create_server(("127.0.0.1", 0))
        self.address = f"127.0.0.1:{listener.getsockname()[1]}"
        self._runner = asyncio.Runner(loop_factory=asyncio.new_event_loop)
        self._loop = self._runner.get_loop()
        self._thread = threading.Thread(target=self._run, args=[listener], daemon=True)
        self._thread.start()

    def refuse(self):
        """Drop every connection, and each new one at once."""
        self._is_refusing = True
        self._loop.call_soon_threadsafe(self._drop_all)

    def swallow(self):
        """Pass nothing on, and say nothing. As with TCP, it all arrives after the repair."""
        self._loop.call_soon_threadsafe(self._passable.clear)

    def slow(self, seconds, only=None):
        """Add this to each round trip, or to those whose `Request` is one that `only` accepts."""
        self._latency, self._slows = seconds, only

    def repair(self):
        self._is_refusing, self._latency, self._slows = False, 0, None
        self._loop.call_soon_threadsafe(self._passable.set)

    def close(self):
        self._loop.call_soon_threadsafe(self._closed.set)
        self._thread.join()

    def _run(self, listener):
        with self._runner:
            self._runner.run(self._serve(listener))

    async def _serve(self, listener):
        server = await asyncio.start_server(self._connect, sock=listener)
        await self._closed.wait()
        server.close()
        self._drop_all()

    def _drop_all(self):
        for transport in self._transports:
            transport.abort()

    async def _connect(self, from_client, to_client):
        transports = {to_client.transport}
        # However one side ends, the other is told in the same way: its connection is dropped.
        with suppress(OSError, asyncio.CancelledError):
            from_broker, to_broker = await asyncio.open_connection("127.0.0.1", self._port)
            transports.add(to_broker.transport)
            self._transports |= transports
            if not self._is_refusing:
                await self._relay(from_client, to_client, from_broker, to_broker)
        self._transports -= transports
        for transport in transports:
            transport.abort()

    async def _relay(self, from_client, to_client, from_broker, to_broker):
        asked, outward, homeward = {}, asyncio.Queue(), asyncio.Queue()

        async def take_requests():
            while frame := await _frame(from_client):
                request = Request(frame)
                asked[request.correlation] = request
                self.requests[request.api] += 1
                outward.put_nowait((0, frame))
            outward.put_nowait((0, None))

        async def take_answers():
            while frame := await _frame(from_broker):
                request = asked.pop(struct.unpack_from(">i", frame, 4)[0])
                if request.api == FETCH:
                    self.largest_fetch = max(self.largest_fetch, len(frame))
                due = time.monotonic()
                if self._latency and (self._slows is None or self._slows(request)):
                    due += self._latency
                    self.delayed += 1
                homeward.put_nowait((due, frame))
            homeward.put_nowait((0, None))

        takers = [asyncio.create_task(take()) for take in (take_requests, take_answers)]
        ways = ((outward, to_broker), (homeward, to_client))
        deliverers = [asyncio.create_task(self._deliver(*way)) for way in ways]
        await asyncio.wait(deliverers, return_when=asyncio.FIRST_COMPLETED)
        for task in takers + deliverers:
            task.cancel()

    async def _deliver(self, queue, writer):
        """Frames wait side by side, so latency does not limit how many pass in a second."""
        with suppress(OSError):
            while True:
                due, frame = await queue.get()
                await asyncio.sleep(due - time.monotonic())
                await self._passable.wait()
                if frame is None:
                    return
                writer.write(frame)
                await writer.drain()


async def _frame(reader):
    """The next request or answer, or None at the end of the connection."""
    try:
        length = await reader.readexactly(4)
        return length + await reader.readexactly(int.from_bytes(length))
    except (OSError, EOFError):
        return None


def _varint(data, at):
    """The number, and the place after it."""
    number = shift = 0
    while data[at] & 128:
        number |= (data[at] & 127) << shift
        at, shift = at + 1, shift + 7
    return number | data[at] << shift, at + 1
