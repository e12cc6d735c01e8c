"""Price discovery: the driver, which sees prices and totals. Begin with `loop`."""
