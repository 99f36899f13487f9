"""Communication between replicas, their placement on ranks and devices, and exchange."""
