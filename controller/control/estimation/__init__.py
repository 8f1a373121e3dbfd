"""What the cars may be drawing, and the room that this leaves under each limit."""
