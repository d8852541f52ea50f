"""Chloride attack, repairs and life-cycle cost (Iba, Matsushima, Seki, Kawada)."""
