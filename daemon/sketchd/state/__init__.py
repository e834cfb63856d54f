"""What the daemon remembers: panes, their place in time, and their checkpoint."""
