"""Lists of cases, as tables or SaTScan files, binned into a grid."""
