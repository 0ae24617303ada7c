"""What every codec and container shares: frames, coded pictures, maps, times and colour."""
