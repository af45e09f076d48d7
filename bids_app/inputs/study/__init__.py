"""A lab's own folder of recordings, and the sheet that says what each is."""
