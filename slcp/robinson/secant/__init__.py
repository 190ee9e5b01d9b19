"""The default method's two phases, whose steps come from the secant model of `lcp.descent`."""
