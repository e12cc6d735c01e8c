"""Price discovery: the driver. It sees prices and totals, and never loops over jobs."""
