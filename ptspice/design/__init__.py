"""What the circuit is: frozen, validated values, quantities with units, and design files."""
