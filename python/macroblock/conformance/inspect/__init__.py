"""Lists and plots the headers and the pictures of a stream."""
