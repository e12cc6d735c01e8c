"""The search for prices: the start, L-BFGS-B, the bundle method and the subgradient method."""
