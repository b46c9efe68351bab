"""What a network is: the model, shortest paths, file readers and the catalogue."""
