"""What can be read from modes. It knows results, not how they were made."""
