"""PSS/E, CGMES, UCTE and IIDM grids, read and written through pypowsybl."""
