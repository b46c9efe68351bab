"""One plug-in of each kind: a scheme, a tree algorithm and a study."""
