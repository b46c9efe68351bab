"""What needs the whole network in view."""

import topologies._released  # noqa: F401
