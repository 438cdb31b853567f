"""The sharpness of an image as a function of its lines, which the searches for motion share."""
