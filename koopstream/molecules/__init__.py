"""What a topology says about a molecule: its atoms, residues and bonds, and its place in the box."""
