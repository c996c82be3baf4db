"""Chapter 9's slow SDR experiments, and their stored results. See docs/reproduction.md."""
