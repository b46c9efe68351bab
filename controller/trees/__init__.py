"""Multicast trees and forests over a topology. `registry.compute` runs an algorithm by name."""
