"""What is normal for a record, learnt from the record."""
