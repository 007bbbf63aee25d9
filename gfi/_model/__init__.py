"""What a fit returns, and the queries on it. This package is JAX, and never solves the graph."""
