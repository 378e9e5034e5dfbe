"""Triangle meshes of the atrial wall: reading, mending, remeshing and moving values between."""
