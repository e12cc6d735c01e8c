"""Compiled code: arrays in, arrays out, with no knowledge of the driver."""
