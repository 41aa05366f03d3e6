"""The files themselves: unpacking them, finding why PowSyBl refuses one, and changing their records."""
