"""From a plan's instructions to SSA, by walking its blocks with values in place of numbers."""
