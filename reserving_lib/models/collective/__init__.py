"""The collective reserving models of Lindholm, Verrall, Wahl and Zakrisson (2020)."""
