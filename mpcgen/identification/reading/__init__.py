"""From a file as a logger or a spreadsheet saved it, to evenly sampled signals."""
