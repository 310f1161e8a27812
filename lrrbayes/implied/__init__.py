"""What an economy implies at given parameters: prices, tables, predictability and premia."""
