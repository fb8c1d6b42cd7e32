"""Result folders and sweep checkpoints, written safely."""
