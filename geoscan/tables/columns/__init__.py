"""From a file or a DataFrame to columns of numbers, dates and ids."""
