"""A Mininet network, its controller and its agents, in namespaces of their own."""
