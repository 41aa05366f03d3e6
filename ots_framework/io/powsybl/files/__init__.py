"""The files themselves: unpacking them, finding why PowSyBl refuses one, and mending what it leaves out."""
