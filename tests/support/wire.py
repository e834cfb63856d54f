"""Protobuf and NetFlow, encoded by hand so that tests do not depend on the code under test."""

import socket
import struct
import time


def varint(number):
    groups = [number >> shift & 127 for shift in range(0, max(number.bit_length(), 1), 7)]
    return bytes([group | 128 for group in groups[:-1]] + groups[-1:])


def protobuf(fields):
    """`fields` maps numbers to ints or bytes."""
    return b"".join(
        varint(number << 3) + varint(value)
        if isinstance(value, int)
        else varint(number << 3 | 2) + prefixed(value)
        for number, value in fields.items()
    )


def prefixed(record):
    return varint(len(record)) + record


def packed(address):
    return socket.inet_pton(socket.AF_INET6 if ":" in address else socket.AF_INET, address)


def netflow_v5(flows, sequence, rate=0):
    """A datagram of up to 30 TCP flows, each (source, destination, port, bytes)."""
    header = struct.pack(
        ">HHIIIIBBH", 5, len(flows), 9000, int(time.time()), 0, sequence, 0, 0, rate
    )
    return header + b"".join(
        struct.pack(
            ">4s4s8xIIIIHHxBB9x", packed(src), packed(dst), 1, size, 8000, 9000, 999, port, 2, 6
        )
        for src, dst, port, size in flows
    )
