"""Signal processing that knows nothing of links: resampling, correlation, buffers."""
