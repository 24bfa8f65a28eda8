"""What figures share: how they are declared, their style, and those of any decomposition."""
