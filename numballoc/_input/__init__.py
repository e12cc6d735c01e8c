"""The input: arrays, labels, jobs and utilities, checked once."""
