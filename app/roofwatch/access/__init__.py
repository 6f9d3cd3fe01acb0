"""Who may use the broker and the pages."""
