"""Real IP multicast over emulated packet and optical transport networks."""

__version__ = "0.1.0"
