"""Finding ripples in a recorded trace and measuring them. `jaxripple.recordings` is the public face."""
