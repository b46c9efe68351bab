"""The optical planner: routes, signal quality and spectrum. It knows nothing of switches."""
