"""What several policies use. `policy` has the record that each one declares."""
