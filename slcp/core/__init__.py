"""What every method uses: the run, the filter and the verdict."""
