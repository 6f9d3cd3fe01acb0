"""What the `collector` commands work out and print. These modules load numpy."""
