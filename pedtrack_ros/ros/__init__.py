"""Four thin lifecycle nodes around the stages, and a player for them. Only here is rclpy used."""
