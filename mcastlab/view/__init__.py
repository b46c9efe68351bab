"""A live page of a lab, served on loopback."""

from mcastlab.view.serving import serve

__all__ = ["serve"]
