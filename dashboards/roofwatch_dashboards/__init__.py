"""Ways to see the results: web pages, Grafana and reports."""
