"""Failures that end the program with a message instead of a traceback."""


class RunError(Exception):
    """Something failed at run time."""

    exit_code = 1


class ConfigError(RunError):
    """The config cannot be used. The message says where and why."""

    exit_code = 2
