"""Finding frames in a stream of samples, and aligning them."""
