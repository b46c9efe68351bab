"""The forest study: what multicast costs when only some nodes can split light."""
