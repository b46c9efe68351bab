"""One switch's tables: rules as data, desired against installed, and the Ryu adapter."""
