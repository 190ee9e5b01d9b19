"""Fletcher's filterSD as his paper gives it (SIAM J. Optim. 22, 2012), on `lcp.ritz`."""
