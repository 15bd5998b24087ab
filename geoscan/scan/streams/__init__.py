"""Several streams of counts, scanned for clusters that some of them share."""
