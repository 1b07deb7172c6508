"""From files to fields and lists.

``read`` is the way in. A file first becomes ``cells``, whatever its format. Those are then taken
as a long table, with a line for each unit, or else as a matrix laid out like the field.
"""
