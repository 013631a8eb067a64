"""The effects of `inference.effects` as labelled tables, which results return and reports quote."""
