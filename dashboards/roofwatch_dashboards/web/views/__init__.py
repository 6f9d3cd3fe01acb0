"""Each view turns a site's stored results into the blocks of one page."""
