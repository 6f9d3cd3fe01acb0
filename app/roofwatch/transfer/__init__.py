"""Moving a site's data: into a backup, out of it, and from one store to another."""
