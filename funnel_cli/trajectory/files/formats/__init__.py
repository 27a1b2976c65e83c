"""From the bytes of a file, whatever its format, to named tables and arrays."""
