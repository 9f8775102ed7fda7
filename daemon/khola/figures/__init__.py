"""One drawing module per product."""
