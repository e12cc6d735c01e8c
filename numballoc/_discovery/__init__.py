"""Price discovery. It sees prices and totals, and the jobs that the finish or leximin holds."""
