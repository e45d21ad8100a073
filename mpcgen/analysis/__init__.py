"""What is said about a design: stability, margins, accuracy, size and the fit of the rules."""
