"""Packets between a device and its receiver, and the ports that they come through."""
