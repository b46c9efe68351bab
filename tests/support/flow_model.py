from mcastlab.testing._switch import ModelSwitch, Packet  # noqa: F401
