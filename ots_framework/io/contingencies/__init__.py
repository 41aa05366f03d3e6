"""Contingency lists as operators' tools write them. A table or a MATPOWER change table is read elsewhere."""
