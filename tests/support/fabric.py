from mcastlab.testing import Fabric, random_topology  # noqa: F401
