"""Blocking and spectrum use in an elastic optical network, on the controller's own planner."""
