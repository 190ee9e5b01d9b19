"""Models in AMPL's .nl format: file → tokens → graph → tape → values and derivatives."""
