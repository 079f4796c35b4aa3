"""All that a method's author imports."""
