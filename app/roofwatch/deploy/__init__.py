"""Writes a server's secrets, certificates and configuration, and what each Pi needs."""
