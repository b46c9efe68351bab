"""Simulation studies, and the sweep runner that they share."""
