"""From numbers to text, through the templates."""
