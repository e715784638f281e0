"""What the package asks of a shape, and the tools that shapes answer with."""
