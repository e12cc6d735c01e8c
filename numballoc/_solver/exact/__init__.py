"""From good prices to an exact answer: screening, the working set's problem, the certificate."""
