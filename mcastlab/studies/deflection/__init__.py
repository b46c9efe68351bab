"""Multicast in slotted, deflection-routed all-optical networks."""
