"""What one node does, knowing only itself and its neighbours."""

import topologies._released  # noqa: F401
