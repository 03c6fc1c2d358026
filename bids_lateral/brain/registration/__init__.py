"""Registration of a person's images, and transforms between their own space and the template."""
