"""From raw records to an estimation sample, with a count of what each rule leaves."""
