"""Light-trees on an elastic optical network. `planner.Planner` is the way in."""
