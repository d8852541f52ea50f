"""A post-tensioned girder with corroded wires that may break without warning (Mino and Morikawa)."""
