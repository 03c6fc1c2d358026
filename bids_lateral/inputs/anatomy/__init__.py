"""Find a person's T1, their lesion masks, and the transforms that apply to them."""
