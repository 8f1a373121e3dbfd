"""What each car should get, and the setpoints that fit the room."""
