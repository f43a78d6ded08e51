"""What ails film, tape and sensors."""
