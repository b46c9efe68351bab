"""What one node does, knowing only itself and its neighbours."""
