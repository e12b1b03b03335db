"""Users' files: text in any encoding, tables, design files and captures."""
