"""Follows a packet through a lab's switches, and says why each host does or does not get it."""

from mcastlab.trace.model import Copy, Header, Hop, Lookup, Reason, Trace, Verdict
from mcastlab.trace.tracer import trace

__all__ = ["Copy", "Header", "Hop", "Lookup", "Reason", "Trace", "Verdict", "trace"]
