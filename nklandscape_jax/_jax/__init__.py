"""What JAX and XLA need of us: pytrees, shards, hints, and how each kind of device runs a batch."""
