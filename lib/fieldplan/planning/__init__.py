"""From evidence about a field or a region to what should be sown there."""
