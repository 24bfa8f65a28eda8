"""The network of firms that movers link."""
