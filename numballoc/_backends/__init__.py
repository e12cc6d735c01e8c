"""A back end makes passes over the jobs where they live, and returns totals."""
