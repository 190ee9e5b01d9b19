"""The pivoting active-set method for linear and L1 objectives. `driver` is its interface."""
