"""What tells the rows of a table apart, and which of them may be added up."""
