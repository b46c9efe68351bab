"""What needs the whole network in view."""
