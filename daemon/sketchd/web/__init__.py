"""The HTTP side. It runs in a thread of its own and reads only what the main loop published."""
