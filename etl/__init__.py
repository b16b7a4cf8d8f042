"""pgcity: airborne LiDAR to classified points, buildings and terrain, in PostgreSQL."""
