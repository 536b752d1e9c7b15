"""What a recording holds: brain, own noise and interference, with the evidence."""
