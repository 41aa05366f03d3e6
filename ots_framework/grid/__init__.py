"""The immutable `Grid`, its records and costs, the same as arrays, and the algorithms on its graph."""
