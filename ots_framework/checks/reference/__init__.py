"""What the checks compare with: enumeration, and an LP that shares no model code with the rest."""
