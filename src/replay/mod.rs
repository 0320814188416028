//! Replays recorded sessions through simulated charge points.
