"""Says what each moving object is, by showing a few crops of it to an object detector."""
