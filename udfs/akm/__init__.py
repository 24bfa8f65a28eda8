"""The additive model of worker and firm effects."""
