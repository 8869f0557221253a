"""What mcbe stores: whole outputs, journals, and the versions of their formats."""
