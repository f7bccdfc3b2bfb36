"""Real links, simulated: delay, loss, coding and each agent's clock. docs/reference/links.md has the model."""
