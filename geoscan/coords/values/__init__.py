"""What the numbers of an array mean: units and missing values."""
